#include "mesh/sealed_link.h"

#include "core/pipeline/header_mask.h"
#include "core/replay_window.h"

namespace axle::mesh {

SealedLink::SealedLink(const Key& psk, PeerId local, PeerId remote, bool masked, Epoch epoch)
    : send_{derive_link_key(psk, local, remote)},
      receive_{derive_link_key(psk, remote, local)},
      local_(local),
      remote_(remote),
      masked_(masked) {
  renew(epoch);
}

SealedLink::~SealedLink() {
  wipe(send_);
  wipe(receive_);
}

void SealedLink::renew(Epoch epoch) {
  send_.key = derive_session_key(send_.link, epoch);
  send_.epoch = epoch;
  send_.sequence = 0;
}

void SealedLink::toggle_mask(const Direction& direction, Bytes datagram) const {
  if (!masked_) return;
  MaskJob job{};
  prepare_mask(job, direction.link, datagram);
  cipher_->mask({&job, 1});
  apply_mask(job, datagram.data());
}

std::vector<uint8_t> SealedLink::seal(ConstBytes text) {
  std::vector<uint8_t> datagram(text.size() + wire::kOverhead);
  wire::Header{wire::kVersion, 0, local_, send_.epoch, ++send_.sequence}.write(datagram.data());
  std::ranges::copy(text, &datagram[wire::kHeaderSize]);
  AeadJob job{&send_.key, send_.sequence, &datagram[wire::kHeaderSize], static_cast<uint32_t>(text.size()),
              false};
  cipher_->seal({&job, 1});
  toggle_mask(send_, datagram);
  return datagram;
}

std::optional<ConstBytes> SealedLink::open(Bytes datagram) {
  if (datagram.size() <= wire::kOverhead || datagram.size() > UINT16_MAX) return std::nullopt;
  toggle_mask(receive_, datagram);
  const wire::Header header = wire::Header::read(datagram.data());
  if (header.version != wire::kVersion || header.flags != 0 || header.sender != remote_ ||
      header.epoch == 0 || header.epoch < receive_.epoch)
    return std::nullopt;

  const Bytes text = datagram.subspan(wire::kHeaderSize, datagram.size() - wire::kOverhead);
  Key key = header.epoch == receive_.epoch ? receive_.key : derive_session_key(receive_.link, header.epoch);
  AeadJob job{&key, header.sequence, text.data(), static_cast<uint32_t>(text.size()), false};
  cipher_->open({&job, 1});
  ReplayWindow window(receive_.sequence, &window_bits_, wire::kMinReplayWindow);
  if (job.authentic && header.epoch != receive_.epoch) {
    receive_.key = key;
    receive_.epoch = header.epoch;
    window.clear();
  }
  wipe(key);
  return job.authentic && window.accept(header.sequence) ? std::optional<ConstBytes>(text) : std::nullopt;
}

}  // namespace axle::mesh
