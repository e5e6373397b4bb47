#pragma once

#include <list>
#include <memory>
#include <optional>

#include "control/status.h"
#include "control/watch/http_request.h"

namespace axle::watch {

// Serves /metrics and /health over HTTP. No client can make it wait, or take more than a share of the
// daemon's time and memory. Without clients it never wakes.
class MetricsListener {
 public:
  // Does nothing if `address` is unset. Throws Error with the cure.
  MetricsListener(EventLoop& loop, const Endpoint& address, std::function<Status()> gather);

 private:
  using Text = std::shared_ptr<const std::string>;

  struct Scraper {
    Fd socket;
    std::optional<Watch> watch;
    Nanoseconds deadline{};
    std::string request;
    std::string head;  // empty until the request is whole
    Text body;
    size_t written = 0;
  };

  struct Page {
    Text text;
    Nanoseconds fresh_until{};
  };

  void accept_scraper();
  void expire();
  // Returns false when the client is finished.
  bool serve(Scraper& scraper);
  void answer(Scraper& scraper, const HttpRequest& request);
  Text render(Page& page, std::string (*write)(const Status&));

  EventLoop& loop_;
  std::function<Status()> gather_;
  Fd socket_;
  std::optional<Watch> watch_;
  std::optional<Alarm> alarm_;
  std::list<Scraper> scrapers_;  // the oldest first
  Page metrics_;
  Page health_;
};

}  // namespace axle::watch
