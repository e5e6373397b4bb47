#include "control/filter_list.h"

#include <algorithm>
#include <utility>

#include "core/error.h"

namespace axle {
namespace {

size_t index_of_filter(std::span<const FilterRule> rules, const FilterRule& rule) {
  return std::ranges::find(rules, rule.name(), &FilterRule::name) - rules.begin();
}

bool filter_covers(const FilterRule& wide, const FilterRule& narrow) {
  const auto holds = [](PortRange outer, PortRange inner) {
    return outer.first <= inner.first && inner.last <= outer.last;
  };
  return wide.source.covers(narrow.source) && wide.destination.covers(narrow.destination) &&
         (wide.terms.protocol == 0 || wide.terms.protocol == narrow.terms.protocol) &&
         holds(wide.terms.source_ports, narrow.terms.source_ports) &&
         holds(wide.terms.destination_ports, narrow.terms.destination_ports);
}

}  // namespace

size_t FilterList::add(const FilterRule& rule, size_t position) {
  const size_t old = index_of_filter(rules(), rule);
  if (old == FilterTable::kMaxRules) throw Error("there are {} filters, which is the most", old);
  std::vector<FilterRule>& list = change();
  if (old != list.size()) list.erase(list.begin() + static_cast<ptrdiff_t>(old));
  const size_t index = position == 0 ? old : std::min(position - 1, list.size());
  list.insert(list.begin() + static_cast<ptrdiff_t>(index), rule);
  return index + 1;
}

bool FilterList::erase(const FilterRule& rule) {
  const size_t index = index_of_filter(rules(), rule);
  if (index == rules().size()) return false;
  std::vector<FilterRule>& list = change();
  list.erase(list.begin() + static_cast<ptrdiff_t>(index));
  return true;
}

void FilterList::undo_changes() {
  if (published_) builder_.change_rules() = std::move(*published_);
  published_.reset();
}

size_t FilterList::hidden_by(size_t position) const {
  for (size_t earlier = 1; earlier < position; ++earlier) {
    if (filter_covers(rules()[earlier - 1], rules()[position - 1])) return earlier;
  }
  return 0;
}

std::vector<FilterRule>& FilterList::change() {
  if (!published_) published_ = builder_.rules();
  return builder_.change_rules();
}

}  // namespace axle
