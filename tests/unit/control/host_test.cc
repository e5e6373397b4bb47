// The parts of the host's set-up that are only text and bytes.
#include <random>

#include "control/host/dns_message.h"
#include "control/host/nft_rules.h"
#include "control/host/nft_table.h"
#include "control/host/record.h"
#include "os/program.h"
#include "unit/config/samples.h"

namespace axle::host {
namespace {

using samples::ElementsAre;
using samples::HasSubstr;
using samples::IsEmpty;
using testing::Optional;
using testing::ThrowsMessage;

IpAddress any_address(std::string_view text) {
  return IpAddress::parse(text).value();
}

// An alias and then its address, with names compressed as servers do.
std::vector<uint8_t> answer_to(const DnsQuestion& question) {
  std::vector<uint8_t> answer(question.bytes().begin(), question.bytes().end());
  answer[2] |= 0x80;
  answer[7] = 3;
  answer.insert(answer.end(), {0xc0, 12, 0, 5, 0, 1, 0, 0, 0, 9, 0, 4, 1, 'x', 0xc0, 16});
  answer.insert(answer.end(), {1, 'x', 0xc0, 16, 0, 1, 0, 1, 0, 0, 0, 9, 0, 4, 192, 0, 2, 1});
  answer.insert(answer.end(), {0xc0, 38, 0, 1, 0, 1, 0, 0, 0, 9, 0, 4, 192, 0, 2, 2});
  return answer;
}

TEST(DnsQuestion, HasTheBytesOfRfc1035) {
  const DnsQuestion question(0x1234, "hub.io.", Family::kIpv6);
  EXPECT_THAT(
      std::vector(question.bytes().begin(), question.bytes().end()),
      ElementsAre(0x12, 0x34, 1, 0, 0, 1, 0, 0, 0, 0, 0, 0, 3, 'h', 'u', 'b', 2, 'i', 'o', 0, 0, 28, 0, 1));
}

TEST(DnsQuestion, TakesOnlyItsOwnAnswer) {
  const DnsQuestion question(7, "hub.test", Family::kIpv4);
  std::vector<uint8_t> answer = answer_to(question);
  answer[13] = 'H';
  EXPECT_THAT(question.read_answer(answer),
              Optional(ElementsAre(any_address("192.0.2.1"), any_address("192.0.2.2"))));
  EXPECT_FALSE(question.read_answer(question.bytes()));
  EXPECT_FALSE(DnsQuestion(8, "hub.test", Family::kIpv4).read_answer(answer));
  EXPECT_FALSE(DnsQuestion(7, "hug.test", Family::kIpv4).read_answer(answer));
  EXPECT_FALSE(DnsQuestion(7, "hub.test", Family::kIpv6).read_answer(answer));
  answer[3] = 3;
  EXPECT_THAT(question.read_answer(answer), Optional(IsEmpty()));
}

TEST(DnsQuestion, KeepsTheWholeRecordsOfAnAnswerThatIsCutShort) {
  const DnsQuestion question(7, "hub.test", Family::kIpv4);
  const std::vector<uint8_t> whole = answer_to(question);
  for (size_t size = question.bytes().size(); size < whole.size(); ++size) {
    const std::vector<uint8_t> part(whole.data(), whole.data() + size);
    EXPECT_EQ(question.read_answer(part).value().size(), size >= whole.size() - 16 ? 1U : 0U) << size;
  }
}

TEST(DnsQuestion, FindsInADamagedAnswerOnlyAddressesThatAreThere) {
  const DnsQuestion question(7, "hub.test", Family::kIpv4);
  std::mt19937 random(1);
  for (int round = 0; round < 10'000; ++round) {
    std::vector<uint8_t> answer = answer_to(question);
    for (int flips = 0; flips < 3; ++flips) answer[random() % answer.size()] = static_cast<uint8_t>(random());
    for (const IpAddress& address : question.read_answer(answer).value_or(std::vector<IpAddress>()))
      ASSERT_NE(std::search(answer.begin(), answer.end(), address.bytes().begin(), address.bytes().end()),
                answer.end());
  }
}

TEST(ResolverFiles, AreReadAsTheCLibraryDoes) {
  EXPECT_THAT(
      name_servers_in("#nameserver 192.0.2.9\nnameserver\t192.0.2.1 # home\r\nnameserver\nnameserver x\n"
                      "search 192.0.2.8\nnameserver fe80::1%eth0"),
      ElementsAre(NameServer{any_address("192.0.2.1")}, NameServer{any_address("fe80::1"), "eth0"}));
  EXPECT_THAT(addresses_in_hosts("192.0.2.1 a HUB.test\n192.0.2.2 b # hub.test\n\n::2\thub.test\nx hub.test",
                                 "hub.test."),
              ElementsAre(any_address("192.0.2.1"), any_address("::2")));
}

TEST(HostRecord, KeepsItsFormat) {
  constexpr std::string_view kText =
      "axle-host 1\ntun axle0\ntable\ndns\nsysctl ipv4/ip_forward ipv4/conf/eth0.7/forwarding 1\n";
  const Record record{"axle0", true, true, {{"ipv4/ip_forward", "ipv4/conf/eth0.7/forwarding", 1}}};
  EXPECT_EQ(record.text(), kText);
  EXPECT_EQ(Record::parse(kText), record);
}

TEST(HostRecord, RefusesWhatItDoesNotKnow) {
  for (const char* text :
       {"", "axle-host 2\ntun a\n", "axle-host 1\n", "axle-host 1\ntun a/b\n", "axle-host 1\ntun a\nx\n",
        "axle-host 1\ntun a\nsysctl ipv4/a ipv4/../../vm/x 1\n",
        "axle-host 1\ntun a\nsysctl ipv4/a core/x 1\n", "axle-host 1\ntun a\nsysctl ipv4/a ipv4/a -1\n"})
    EXPECT_THROW(Record::parse(text), Error) << text;
}

TEST(NftRules, TakeNoCodeFromADevicesName) {
  EXPECT_EQ(nft_table_name("a;b_}"), "axle_a_3bb_5f_7d");
  EXPECT_THAT([] { install_nft_table("a\"b", ""); }, ThrowsMessage<Error>(HasSubstr("AXLE_TUN")));
}

TEST(NftRules, MasqueradeToNoListenPort) {
  for (const auto& [ports, range] : {std::pair("[443]", ":1024-65535"),
                                     {"[65535, 18020, 53]", ":18021-65534"},
                                     {"[50000]", ":1024-49999"}}) {
    const Config config = samples::parse(samples::spoke(
        fmt::format(R"("local_tun_ip": "10.0.0.1/24", "exit": true, "listen_ports": {})", ports)));
    EXPECT_THAT(exit_chains(config, "axle0", {}, {}), HasSubstr(range));
  }
}

TEST(Program, GetsItsInputAndNoneOfOurEnvironment) {
  setenv("AXLE_TEST_KEY", "secret", 1);
  const Program shell = Program::find("sh").value();
  const std::string large(1 << 20, 'x');
  EXPECT_EQ(shell.run({"-c", "cat; printf %s \"$AXLE_TEST_KEY\""}, large), large);
  EXPECT_THAT(
      [&] {
        shell.run({"-c", "echo first >&2; echo second >&2; exit 1"});
      },
      ThrowsMessage<Error>(testing::StrEq("first")));
  EXPECT_FALSE(Program::find("axle-has-no-such-program"));
}

}  // namespace
}  // namespace axle::host
