#include "tun/socket_workers.h"

#include "os/cores.h"
#include "os/system_error.h"

namespace axle {
namespace {

// For each worker.
std::vector<std::vector<ListenSocket>> open_sockets(Region region, const SocketWorkers::Setup& setup) {
  std::vector<std::vector<ListenSocket>> sockets(region.workers().size());
  bool has_batches = setup.wants_offloads;
  for (const uint16_t port : region.settings().ports()) {
    std::vector<Fd> shared = listen_together_on(port, sockets.size());
    // The first worker seals for a lone peer, so the second opens.
    if (!setup.has_several_peers && shared.size() > 1) steer_all_to(shared, 1);
    for (size_t worker = 0; worker < sockets.size(); ++worker) {
      if (setup.mark != 0)
        checked(setsockopt(shared[worker].get(), SOL_SOCKET, SO_MARK, &setup.mark, sizeof setup.mark),
                "mark a UDP socket");
      has_batches = has_batches && accept_batches(shared[worker]);
      sockets[worker].push_back({std::move(shared[worker]), port});
    }
  }
  region.header().offloads.set(Offload::kUdpGro, has_batches);
  region.header().offloads.set(Offload::kUdpGso, setup.wants_offloads && UdpSender::kernel_can_segment());
  return sockets;
}

}  // namespace

SocketWorkers::SocketWorkers(Region region, const Setup& setup) : crew_(region.workers().size()) {
  for (const uint16_t core : setup.cores) require_core(core);
  for (std::vector<ListenSocket>& sockets : open_sockets(region, setup)) {
    const auto index = static_cast<unsigned>(workers_.size());
    const bool has_queue = index < setup.tun_queues.size();
    workers_.emplace_back(region, crew_,
                          SocketWorker::Setup{index, setup.cipher, setup.tun_queues[has_queue ? index : 0],
                                              has_queue, setup.has_several_peers, std::move(sockets)});
  }

  try {
    for (SocketWorker& worker : workers_) {
      const auto core = setup.cores.empty() ? std::nullopt : std::optional(setup.cores[threads_.size()]);
      threads_.emplace_back([&worker, core] {
        pthread_setname_np(pthread_self(), "axle-worker");
        if (core) pin_to_core(*core);
        worker.run();
      });
    }
  } catch (...) {
    stop();
    throw;
  }
}

void SocketWorkers::wake() {
  ++crew_.wakes;
  for (const Doorbell& doorbell : crew_.doorbells) doorbell.event().signal();
}

void SocketWorkers::stop() {
  crew_.stopping = true;
  wake();
  for (std::thread& thread : threads_) thread.join();
}

}  // namespace axle
