#include "control/state_folder.h"

#include <sodium.h>
#include <sys/stat.h>

#include <algorithm>
#include <optional>
#include <utility>

#include "core/text.h"
#include "os/files.h"
#include "os/log.h"
#include "os/system_error.h"

namespace axle {
namespace {

constexpr std::string_view kEpochHeading = "# axle epoch 1\n";
constexpr std::string_view kPolicyHeading = "# axle policy 1\n";
constexpr std::string_view kPolicyEnding = "# end\n";

}  // namespace

StateFolder::StateFolder(std::string folder, PeerId local_id)
    : folder_(std::move(folder)),
      epoch_path_(folder_ + "/epoch"),
      policy_path_(fmt::format("{}/policy-{}", folder_, number(local_id))) {}

Epoch StateFolder::take_epoch(uint64_t wall_ns) {
  std::optional<std::string> trouble;
  Fd lock;  // daemons that share the folder share the mark
  try {
    make_folder();
    lock = lock_folder(folder_);
  } catch (const Error& error) {
    trouble = error.what();
  }

  const Epoch floor = std::max({wall_ns, read_mark(), last_epoch_});
  if (floor < wire::kEarliestEpoch) {
    throw Error(
        "the clock shows a time before 2024, so peers would refuse this node; set it, or start after time "
        "sync");
  }
  last_epoch_ = floor + 1 + randombytes_uniform(kLongestStep);

  try {
    if (!trouble) write_file_atomically(epoch_path_, fmt::format("{}{}\n", kEpochHeading, last_epoch_));
  } catch (const Error& error) {
    trouble = error.what();
  }
  has_marked_last_epoch_ = !trouble;
  if (trouble && !std::exchange(has_warned_, true)) {
    warn(
        "{}. Without a writable AXLE_STATE_DIR, saved rules do not return after a restart, and peers refuse "
        "this node if its clock steps back",
        *trouble);
  }
  return last_epoch_;
}

Epoch StateFolder::read_mark() const {
  try {
    const std::optional<std::string> content = read_file(epoch_path_);
    if (!content) return 0;
    std::string_view text = *content;
    if (text.starts_with(kEpochHeading) && text.ends_with('\n')) {
      text.remove_prefix(kEpochHeading.size());
      // The upper half of the range is centuries away, and a step from its top would wrap.
      if (const auto mark = parse_decimal<Epoch>(take_line(text)); mark && *mark >> 63 == 0) return *mark;
    }
    throw Error("{} is damaged", epoch_path_);
  } catch (const Error& error) {
    warn("{}; going by the clock alone", error.what());
    return 0;
  }
}

std::vector<Command> StateFolder::load_policy() const {
  const std::optional<std::string> text = read_file(policy_path_);
  if (!text) return {};
  try {
    if (!text->starts_with(kPolicyHeading))
      throw Error("{} is not a saved policy of version 1", policy_path_);
    if (!text->ends_with(kPolicyEnding))
      throw Error("{} is cut short: its last line is not `# end`", policy_path_);
    return parse_policy_script(*text, policy_path_);
  } catch (const Error& error) {
    throw Error("{}. Mend the file, or move it away to start without the saved rules", error.what());
  }
}

void StateFolder::save_policy(std::span<const Command> changes) const {
  std::string text(kPolicyHeading);
  for (const Command& change : changes) append_line(text, change);
  text += kPolicyEnding;
  make_folder();
  write_file_atomically(policy_path_, text);
}

void StateFolder::make_folder() const {
  if (mkdir(folder_.c_str(), 0700) < 0 && errno != EEXIST) {
    throw Error("cannot create {}: {}", folder_, errno_text());
  }
}

}  // namespace axle
