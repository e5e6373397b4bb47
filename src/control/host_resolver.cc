#include "control/host_resolver.h"

#include <netdb.h>

#include <algorithm>
#include <mutex>
#include <thread>
#include <utility>

#include "os/event_fd.h"
#include "os/log.h"
#include "os/process.h"
#include "os/socket_address.h"

namespace axle {
namespace {

struct Question {
  PeerId peer;
  NamedEndpoint name;
  bool has_failed = false;
};

std::optional<Endpoint> look_up(Question& question) {
  addrinfo hints{};
  hints.ai_family = AF_INET;
  hints.ai_socktype = SOCK_DGRAM;
  addrinfo* answers = nullptr;
  if (const int error = getaddrinfo(question.name.host.c_str(), nullptr, &hints, &answers); error != 0) {
    if (!std::exchange(question.has_failed, true)) {
      warn("cannot resolve {} for peer {}: {}; trying again", question.name.host, number(question.peer),
           gai_strerror(error));
    }
    return std::nullopt;
  }
  const auto first = load<sockaddr_in>(reinterpret_cast<const uint8_t*>(answers->ai_addr));
  freeaddrinfo(answers);
  return Endpoint{from_in_addr(first.sin_addr), question.name.port};
}

}  // namespace

struct HostResolver::Shared {
  void resolve_all(std::vector<Question> questions) {
    using namespace std::chrono_literals;
    for (Nanoseconds pause = 1s;; pause = std::min<Nanoseconds>(2 * pause, 30s)) {
      std::vector<Question> unanswered;
      for (Question& question : questions) {
        if (const auto endpoint = look_up(question)) {
          const std::lock_guard lock(mutex);
          answers.emplace_back(question.peer, *endpoint);
          answered.signal();
        } else {
          unanswered.push_back(question);
        }
      }
      questions = std::move(unanswered);
      if (questions.empty() || wait_readable(abandoned.get(), pause)) return;
    }
  }

  std::vector<std::pair<PeerId, Endpoint>> take_answers() {
    const std::lock_guard lock(mutex);
    answered.clear();
    return std::exchange(answers, {});
  }

  EventFd answered;
  EventFd abandoned;
  std::mutex mutex;
  std::vector<std::pair<PeerId, Endpoint>> answers;
};

HostResolver::HostResolver(EventLoop& loop, std::span<const PeerConfig> peers, Found found)
    : shared_(std::make_shared<Shared>()),
      watch_(loop, shared_->answered.get(), [this, report = std::move(found)] {
        for (const auto& [peer, endpoint] : shared_->take_answers()) report(peer, endpoint);
      }) {
  std::vector<Question> questions;
  for (const PeerConfig& peer : peers) {
    if (peer.named_endpoint) questions.push_back({peer.id, *peer.named_endpoint});
  }
  if (!questions.empty()) std::thread(&Shared::resolve_all, shared_, std::move(questions)).detach();
}

HostResolver::~HostResolver() {
  shared_->abandoned.signal();
}

}  // namespace axle
