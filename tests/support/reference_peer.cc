#include "support/reference_peer.h"

#include <sodium.h>

#include <numeric>
#include <string_view>

namespace axle::test {
namespace {

Key keyed_hash(const Key& key, std::string_view label, ConstBytes rest) {
  Data message(label.begin(), label.end());
  message.insert(message.end(), rest.begin(), rest.end());
  Key digest;
  crypto_generichash(digest.data(), digest.size(), message.data(), message.size(), key.data(), key.size());
  return digest;
}

Key keyed_hash(const Key& key, std::string_view label, uint64_t number) {
  std::array<uint8_t, 8> bytes;
  store_be(bytes.data(), number);
  return keyed_hash(key, label, bytes);
}

Key link_key(const Key& psk, PeerId sender, PeerId receiver) {
  return keyed_hash(psk, "subnetra-v1-link", uint64_t{number(sender)} << 32 | number(receiver));
}

struct Secrets {
  Secrets(const Key& link, const wire::Header& header)
      : key(keyed_hash(link, "subnetra-v1-session", header.epoch)) {
    store_le(nonce.data(), header.sequence);
  }

  Key key;
  std::array<uint8_t, 12> nonce{};
};

}  // namespace

Key psk_of(PeerId peer) {
  return keyed_hash(Key{}, "test psk", number(peer));
}

Ipv4Address overlay_address(PeerId peer) {
  return {0x0a00'0000U | number(peer)};
}

Data ipv4_packet(Ipv4Address source, Ipv4Address destination, size_t size) {
  Data packet(size);
  std::iota(packet.begin(), packet.end(), static_cast<uint8_t>(size));
  packet[0] = 0x45;
  store_be(&packet[12], source.value);
  store_be(&packet[16], destination.value);
  return packet;
}

ReferencePeer::ReferencePeer(PeerId own_id, PeerId remote, bool masked)
    : id(own_id), endpoint{IpAddress(Ipv4Address{0xc612'0000U | number(own_id)}), 20'000}, masked_(masked) {
  use_psk(psk_of(own_id), remote);
}

void ReferencePeer::use_psk(const Key& psk, PeerId remote) {
  send_link_ = link_key(psk, id, remote);
  receive_link_ = link_key(psk, remote, id);
}

Message ReferencePeer::next_message(Data text) {
  const uint8_t flags = text.empty() ? 1 : 0;
  return {{1, flags, id, epoch, ++sequence}, std::move(text)};
}

Data ReferencePeer::seal(const Message& message) const {
  Data datagram(message.text.size() + 36);
  message.header.write(datagram.data());
  std::copy(message.text.begin(), message.text.end(), datagram.begin() + 20);
  const Secrets secrets(send_link_, message.header);
  crypto_aead_chacha20poly1305_ietf_encrypt(&datagram[20], nullptr, &datagram[20], message.text.size(),
                                            nullptr, 0, nullptr, secrets.nonce.data(), secrets.key.data());
  toggle_mask(send_link_, datagram);
  return datagram;
}

Data ReferencePeer::packet_to(const ReferencePeer& other, size_t size) const {
  return ipv4_packet(overlay_address(id), overlay_address(other.id), size);
}

std::optional<Message> ReferencePeer::open(Data datagram) const {
  toggle_mask(receive_link_, datagram);
  const wire::Header header = wire::Header::read(datagram.data());
  const Secrets secrets(receive_link_, header);
  if (crypto_aead_chacha20poly1305_ietf_decrypt(&datagram[20], nullptr, nullptr, &datagram[20],
                                                datagram.size() - 20, nullptr, 0, secrets.nonce.data(),
                                                secrets.key.data()) != 0) {
    return std::nullopt;
  }
  return Message{header, {datagram.begin() + 20, datagram.end() - 16}};
}

void ReferencePeer::toggle_mask(const Key& link, Data& datagram) const {
  if (!masked_) return;
  const Key pad = keyed_hash(link, "subnetra-v1-obfs", ConstBytes(datagram).last(16));
  for (size_t i = 0; i < 20; ++i) datagram[i] ^= pad[i];
}

}  // namespace axle::test
