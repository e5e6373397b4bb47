// Before routing: the first filter rule that matches an IP packet decides whether it goes on.
#include "core/pipeline/pipeline.h"

namespace axle {

void Pipeline::filter(Burst& burst) {
  stage_ = Stage::kFilter;
  const Zone tables = region_.tables();
  burst.sift([&](const Packet& packet, size_t) {
    const FilterTable::Entry* rule = generation_->filters.match(tables, Flow::of(packet.bytes()));
    if (rule == nullptr) return true;
    (&tables.at<FilterTable::Hits>(rule->hits))[worker_].count.add(1);
    return rule->terms.accepts || refuse(packet, Counter::kDropUdpFilter, Counter::kDropTunFilter);
  });
}

}  // namespace axle
