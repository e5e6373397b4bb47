// The input is read as a name server's answer, as resolv.conf, as /etc/hosts and as a node's record of its
// host.
#include <algorithm>
#include <cstdlib>

#include "control/host/dns_message.h"
#include "control/host/record.h"
#include "core/error.h"

// NOLINTNEXTLINE(readability-identifier-naming): libFuzzer chose the name.
extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  using namespace axle;
  for (const Family family : {Family::kIpv4, Family::kIpv6}) {
    const host::DnsQuestion question(7, "hub.test", family);
    question.read_answer({data, size});
    // The fuzzer would be long in finding the question.
    std::vector<uint8_t> answer(question.bytes().begin(), question.bytes().end());
    answer[2] |= 0x80;
    answer[7] = 0xff;
    answer.insert(answer.end(), data, data + size);
    const std::optional<std::vector<IpAddress>> addresses = question.read_answer(answer);
    if (!addresses || std::ranges::count(*addresses, family, &IpAddress::family) != std::ssize(*addresses))
      std::abort();
  }

  const std::string text(reinterpret_cast<const char*>(data), size);
  host::name_servers_in(text);
  host::addresses_in_hosts(text, "a");
  try {
    const host::Record record = host::Record::parse("axle-host 1\ntun axle0\n" + text);
    if (host::Record::parse(record.text()) != record) std::abort();
  } catch (const Error& error) {
    if (*error.what() == '\0') std::abort();
  }
  return 0;
}
