// The stored formats, byte for byte: what one release wrote, every later one has to read.
#include "control/state/formats.h"

#include "control/state/rule_journal.h"
#include "unit/control/support.h"

namespace axle {
namespace {

constexpr std::string_view kEpoch = "# axle epoch 1\n1797870425163433645\n# end d717302a0ebf22bf\n";
constexpr std::string_view kPolicy =
    "# axle policy 1\n"
    "policy del --src 0.0.0.0/0 --dst 10.0.0.4/32\n"
    "policy add --src 0.0.0.0/0 --dst 192.168.3.0/24 --action forward --target 3\n"
    "# end 9bece386a246b669\n";
constexpr std::string_view kMarks =
    "# axle marks 1\n"
    "000102030405060708090a0b0c0d0e0f 1797870425163433645 77 203.0.113.2:40000 0.0.0.0:18020 "
    "00000000000000ff 9\n"
    "ff000000000000000000000000000000 1 18446744073709551615 - - 0000000000000000 0\n"
    "# end c71516b81f764509\n";

TEST(Formats, Version1IsReadAndWrittenAsItIs) {
  EXPECT_EQ(parse_epoch(kEpoch, "f"), 1797870425163433645U);
  EXPECT_EQ(epoch_text(parse_epoch(kEpoch, "f")), kEpoch);
  EXPECT_EQ(policy_text(parse_policy(kPolicy, "f")), kPolicy);

  const std::vector<SavedMark> marks = parse_marks(kMarks, "f");
  EXPECT_EQ(marks_text(marks), kMarks);
  EXPECT_EQ(marks.at(0), (SavedMark{{0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15},
                                    {1797870425163433645, 77},
                                    Endpoint::parse("203.0.113.2:40000").value(),
                                    {{}, 18020},
                                    255,
                                    9}));
}

TEST(Formats, NoCutAndNoFlippedBitGoesUnnoticed) {
  const auto check = [](std::string_view whole, auto parse) {
    for (size_t at = 0; at < whole.size(); ++at) {
      EXPECT_THAT(error_from([&] { parse(whole.substr(0, at), "f"); }), StartsWith("f is damaged")) << at;
      for (int bit = 0; bit < 8; ++bit) {
        std::string flipped(whole);
        flipped[at] = static_cast<char>(flipped[at] ^ 1 << bit);
        EXPECT_THAT(error_from([&] { parse(flipped, "f"); }), StartsWith("f is damaged")) << at;
      }
    }
  };
  check(kEpoch, parse_epoch);
  check(kPolicy, parse_policy);
  check(kMarks, parse_marks);
}

TEST(Formats, AnEditedFileNeedsNoChecksum) {
  EXPECT_EQ(parse_policy("# axle policy 1\n\n# why\npolicy add --src 1.0.0.0/8 --dst 2.0.0.0/8\n# end\n", "f")
                .size(),
            1U);
  EXPECT_THAT(error_from([] { parse_marks("# axle marks 1\nff 1 2 - - 00\n# end\n", "f"); }),
              HasSubstr("line 2"));
}

class RuleJournalTest : public InTempFolder {
 protected:
  static constexpr PeerId kNode{1};

  std::string socket() const { return folder + "/sock"; }
  std::vector<Command> read() const { return RuleJournal::read(socket(), kNode).value().changes; }

  Custody custody;
  const Command first = parse_command("policy del --src 0.0.0.0/0 --dst 10.0.0.2/32");
  const Command second =
      parse_command("policy add --src 0.0.0.0/0 --dst 10.9.0.0/16 --action forward --target 34");
};

TEST_F(RuleJournalTest, HoldsWhatWasAppendedAndNotUndone) {
  RuleJournal journal(socket(), kNode, custody, {{first}}, false);
  journal.append({&first, 1});
  journal.undo_append();
  journal.append({&second, 1});
  EXPECT_THAT(read(), ElementsAre(first, second));
  journal.compact_to({&second, 1});
  journal.append({&first, 1});
  EXPECT_THAT(read(), ElementsAre(second, first));
  EXPECT_EQ(RuleJournal::read(socket(), PeerId{2}), std::nullopt);
}

TEST_F(RuleJournalTest, ASuccessorGoesOnAfterHalfALine) {
  RuleJournal(socket(), kNode, custody, {{first}}, false).append({&second, 1});
  const std::string path = socket() + ".rules";
  std::filesystem::resize_file(path, std::filesystem::file_size(path) - 2);  // leaves "--target 3"
  RuleJournal successor(socket(), kNode, custody, {read()}, true);
  successor.append({&first, 1});
  EXPECT_THAT(read(), ElementsAre(first, first));
}

}  // namespace
}  // namespace axle
