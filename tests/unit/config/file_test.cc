// The file's encodings, syntax and limits, loading it, and the shipped examples.
#include <unistd.h>

#include <cstdlib>
#include <fstream>
#include <sstream>

#include "control/config/json.h"
#include "control/config/relaxed_json.h"
#include "core/capacity.h"
#include "os/files.h"
#include "unit/config/samples.h"

namespace axle::samples {
namespace {

std::string bytes_of(std::u16string_view text, bool big_endian) {
  std::string bytes;
  for (const char16_t unit : text) {
    bytes += static_cast<char>(big_endian ? unit >> 8 : unit);
    bytes += static_cast<char>(big_endian ? unit : unit >> 8);
  }
  return bytes;
}

std::string load_error(const std::string& path) {
  try {
    load_config(path);
  } catch (const Error& error) {
    return error.what();
  }
  return "accepted";
}

std::string example_path(std::string_view name) {
  const char* root = std::getenv("AXLE_SOURCE_DIR");
  return fmt::format("{}/config/{}", root != nullptr ? root : ".", name);
}

Config example_with_keys(std::string_view name) {
  std::string text = (std::ostringstream() << std::ifstream(example_path(name)).rdbuf()).str();
  constexpr std::string_view kPlaceholder = "REPLACE-WITH-THE-KEY-OF-SPOKE-";
  for (size_t at = 0; (at = text.find(kPlaceholder)) != std::string::npos;) {
    text.replace(at, kPlaceholder.size() + 1, psk(text[at + kPlaceholder.size()]));
  }
  EXPECT_THAT(warnings_of(text), IsEmpty()) << name;
  return parse(text);
}

TEST(ConfigFile, ReadsWhatPeopleWrite) {
  const std::string text =
      "\xef\xbb\xbf// caf\xe9 \"\r\n{/* } */\"local_id\":\u00a0 1// old Mac\r, \"peers\": [{\"id\": 2,\r\n"
      R"("name": "\"//\u00e9/*,]\\", "endpoint": " 192.0.2.1:9\t", "psk": "\u00a0C0FFEE)" +
      psk(2).substr(6) + "\\n\", /* last */ },],} // end";
  const PeerConfig first = parse(text).peers.at(0);
  EXPECT_EQ(first.name, R"("//é/*,]\)");
  EXPECT_EQ(to_string(first.endpoint), "192.0.2.1:9");
  EXPECT_EQ(first.psk.bytes, parse(node("")).peers.at(0).psk.bytes);
}

TEST(ConfigFile, ReadsUtf16) {
  const std::string ascii = node_with_peer(R"("name": "@")");
  std::u16string text(ascii.begin(), ascii.end());
  text.replace(text.find(u'@'), 1, u"é東😀");
  for (const bool big_endian : {false, true}) {
    EXPECT_EQ(parse(bytes_of(text, big_endian)).peers.at(0).name, "é東😀");
    EXPECT_EQ(parse(bytes_of(u"\ufeff" + text, big_endian)).peers.at(0).name, "é東😀");
  }
}

TEST(ConfigFile, SaysWhereTheSyntaxBreaks) {
  const struct {
    std::string text;
    const char* place;
    const char* cause;
    const char* name = "SyntaxError";
  } cases[] = {
      {" // nothing", "1:12", "empty", "UnexpectedEndOfInput"},
      {"{\n \"a\": [1,", "2:7", "never closed", "UnexpectedEndOfInput"},
      {"[]", "1:1", "JSON object"},
      {"{} {}", "1:4", "after"},
      {"{\"a\": [1}", "1:9", "expected ] to close what test.json:1:7"},
      {"{\r\n\"a\": 1\r\n\"b\": 2}", "3:1", "comma"},
      {"{\"a\": [1 2]}", "1:10", "comma"},
      {"{\"a\" 1}", "1:6", "\"key\": value"},
      {"{a: 1}", "1:2", "\"key\": value"},
      {"{\"a\"}", "1:5", "\"key\": value"},
      {"{,}", "1:2", "\"key\": value"},
      {"{\"a\": 1,,}", "1:10", "\"key\": value"},
      {"{\"a\": }", "1:7", "expected a value"},
      {"{\"a\": [,]}", "1:8", "expected a value"},
      {"{/* é */\"é\": True}", "1:14", "expected a value"},
      {"{\"a\": 010}", "1:7", "leading zeros"},
      {"{\"psk\": " + psk(2) + "}", "1:9", "double quotes"},
      {"{\"a\": “b”}", "1:7", "curly"},
      {"{\"a\": \"b”,\n}", "1:9", "curly"},
      {"{'a': 1}", "1:2", "single quotes"},
      {"{\n# note\n}", "2:1", "//"},
      {"{\"a\": 1，}", "1:8", "outside a string"},
      {"{\"a\": \"b\n}", "1:7", "does not end"},
      {"{\"a\": \"\t\"}", "1:8", "control character"},
      {R"({"a": "\q"})", "1:7", "escape"},
      {R"({"a": "\ud800"})", "1:7", "escape"},
      {"{ /* }", "1:3", "comment"},
      {"{\"a\": \"caf\xe9\"}", "1:7", "UTF-8", "InvalidEncoding"},
      {bytes_of(u"\ufeff{\xdc00}", false), "1:2", "UTF-16", "InvalidEncoding"},
      {bytes_of(u"{}", true) + "x", "1:3", "UTF-16", "InvalidEncoding"},
      {{"{\0\0\0}\0\0\0", 8}, "1:1", "UTF-8", "InvalidEncoding"},
      {"{\"role\": \"hub\",\n \"role\": \"hub\"}", "2:2", "already set at test.json:1:2", "DuplicateField"},
      {"{\n  \"role\": 1}", "2:11", "role: expected text in quotes, but found a number", "UnexpectedToken"},
  };
  for (const auto& [text, place, cause, name] : cases) {
    EXPECT_THAT(error_of(text), AllOf(StartsWith(fmt::format("test.json:{}: ", place)), HasSubstr(cause),
                                      EndsWith(fmt::format("({})", name)), Not(HasSubstr("c0ffee"))))
        << text;
  }
}

TEST(ConfigFile, HasLimits) {
  const auto nested = [](size_t depth) {
    return node("\"a\":" + std::string(depth, '[') + std::string(depth, ']'));
  };
  EXPECT_EQ(error_of(nested(config_file::kMaxNesting - 1)), "accepted");
  EXPECT_THAT(error_of(nested(config_file::kMaxNesting)), EndsWith("(NestingTooDeep)"));

  std::string values = "\"a\": [";
  for (size_t i = 0; i < config_file::kMaxValues; ++i) values += "0,";
  EXPECT_THAT(error_of(node(values + "]")), EndsWith("values (ConfigTooLarge)"));
  EXPECT_THAT(load_error("/dev/zero"), EndsWith("MiB (ConfigTooLarge)"));
}

TEST(ConfigFile, HoldsAFullHub) {
  std::string peers;
  for (size_t id = 2; id < 2 + kMaxPeers; ++id) {
    peers += peer(id, fmt::format(R"("allowed_src": "10.0.{}.{}/32")", id >> 8, id & 255)) + ",\n";
  }
  const auto rules = rules_of(parse(node(R"("role": "hub")", peers)));
  ASSERT_EQ(rules.size(), kMaxPeers);
  EXPECT_EQ(rules.back(), "10.0.255.255/32>65535");
}

TEST(ConfigFile, SaysWhyItCannotBeLoaded) {
  EXPECT_THAT(load_error(example_path("no\nne")),
              AllOf(HasSubstr("no\\x0ane: "), EndsWith("(ConfigNotFound)")));
  EXPECT_THAT(load_error(example_path("")), AllOf(HasSubstr("folder"), EndsWith("(ConfigReadFailed)")));
  EXPECT_THAT(load_error(example_path("hub.json/x")), EndsWith("(ConfigOpenFailed)"));
}

TEST(ConfigFile, LoadsFromAPipe) {
  int ends[2];
  ASSERT_EQ(::pipe(ends), 0);
  const Fd reader(ends[0]);
  {
    const Fd writer(ends[1]);
    const std::string text = std::string(5000, ' ') + node("");
    ASSERT_EQ(::write(writer.get(), text.data(), text.size()), text.size());
  }
  EXPECT_EQ(load_config(fmt::format("/dev/fd/{}", reader.get())).config.local_id, PeerId{1});
}

TEST(ConfigFile, ReplacesVariables) {
  setenv("AXLE_TEST_KEY", (psk(2) + "\n").c_str(), 1);
  setenv("AXLE_TEST_N", "7", 1);
  setenv("AXLE_TEST_NESTED", "${AXLE_TEST_N}", 1);
  const LoadedConfig loaded = parse_config(
      node(R"("keepalive_secs": "${AXLE_TEST_N}", "note": "${UNSET}", "dataplane": {"engine": "dpdk", "ports":
              [{"device": "net_a$,$${b},${AXLE_TEST_NESTED}", "address": "192.0.2.1/24"}]})",
           R"({"id": 2, "psk": "${AXLE_TEST_KEY}", "name": "${AXLE_TEST_N}", "rate_limit": "${AXLE_TEST_N}.5",
               "endpoint": "192.0.2.${AXLE_TEST_N}:${AXLE_TEST_N}"})"),
      "test.json");
  const PeerConfig& first = loaded.config.peers.at(0);
  EXPECT_FALSE(loaded.holds_keys);
  EXPECT_EQ(loaded.config.keepalive_secs, 7);
  EXPECT_EQ(loaded.config.dataplane.ports.at(0).device, "net_a$,${b},${AXLE_TEST_N}");
  EXPECT_EQ(first.psk, parse(node("")).peers.at(0).psk);
  EXPECT_EQ(to_string(first.endpoint), "192.0.2.7:7");
  EXPECT_EQ(first.rate_limit.rx_kbps, 7500);
  EXPECT_EQ(first.name, "${AXLE_TEST_N}");  // as on Subnetra

  const std::pair<std::string, const char*> faults[] = {
      {"${AXLE_TEST_UNSET}", "variable AXLE_TEST_UNSET is not set"},
      {"${" + psk(2) + "}", "(UnsetVariable)"},
      {"${AXLE_TEST_N", "(InvalidVariable)"},
      {"${AXLE_TEST_N:-1}", "(InvalidVariable)"},
      {"${}", "(InvalidVariable)"},
      {"${AXLE_TEST_KEY}", R"("${AXLE_TEST_KEY}" does not end in a port)"},
  };
  for (const auto& [text, cause] : faults) {
    EXPECT_THAT(error_of(node_with_peer(fmt::format(R"("endpoint": "{}")", text))),
                AllOf(StartsWith("test.json:1:"), HasSubstr(cause), Not(HasSubstr("c0ffee"))));
  }
  EXPECT_THAT(error_of(node("", R"({"id": 2, "psk": "$KEY"})")), HasSubstr("needs braces"));
  EXPECT_THAT(error_of(R"({"local_id": ${ID}})"), HasSubstr("in double quotes"));

  setenv("AXLE_TEST_LARGE", std::string(config_file::kMaxFileSize / 16 + 1, ' ').c_str(), 1);
  std::string many;
  for (int i = 0; i < 16; ++i) many += "${AXLE_TEST_LARGE}";
  EXPECT_THAT(error_of(node(fmt::format(R"("role": "{}")", many))), EndsWith("(ConfigTooLarge)"));
  unsetenv("AXLE_TEST_LARGE");
}

TEST(ConfigFile, ReadsKeysFromFiles) {
  std::string folder = testing::TempDir() + "axle-XXXXXX";
  const OwnedPath owned(mkdtemp(folder.data()));
  const OwnedPath key_file(folder + "/key");
  const auto load = [&](std::string_view content, std::string_view members) -> LoadedConfig {
    write_file_atomically(key_file.get(), content);
    return parse_config(node("", fmt::format(R"({{"id": 2, {}}})", members)), folder + "/config.json");
  };
  const std::string key = psk(2);
  const Psk expected = parse(node("")).peers.at(0).psk;
  for (const std::string& content : {key, "\xef\xbb\xbf " + key + "\r\n",
                                     bytes_of(u"\ufeff" + std::u16string(key.begin(), key.end()), false)}) {
    const LoadedConfig loaded = load(content, R"("psk_file": "key")");
    EXPECT_EQ(loaded.config.peers.at(0).psk, expected);
    EXPECT_THAT(loaded.warnings, IsEmpty());
  }
  const std::string other = fmt::format(R"("psk": "{}", )", psk(3));
  EXPECT_EQ(
      load(key, other + fmt::format(R"("accept_psk_file": "{}/key")", folder)).config.peers.at(0).accept_psk,
      expected);

  const std::tuple<std::string, std::string, const char*> faults[] = {
      {key, other + R"("psk_file": "key")", "keep one of the two (InvalidPskFile)"},
      {key, R"("psk_file": "key", "accept_psk_file": "key")",
       "accept_psk_file: peers[0] already has this key"},
      {key, R"("psk_file": "lost")", "No such file"},
      {key, R"("psk_file": "key\u0000")", "control character"},
      {key, R"("psk_file": ".")", "not a plain file"},
      {key, fmt::format(R"("psk_file": "{}")", key), "cannot read the value in"},
      {"", R"("psk_file": "key")", "0 bytes long"},
      {key + "\n" + key, R"("psk_file": "key")", "129 bytes long"},
      {key + std::string(5000, ' '), R"("psk_file": "key")", "too large"},
  };
  for (const auto& fault : faults) {
    EXPECT_THAT(
        [&] { load(std::get<0>(fault), std::get<1>(fault)); },
        testing::ThrowsMessage<Error>(AllOf(HasSubstr(std::get<2>(fault)), Not(HasSubstr("c0ffee")))));
  }
}

TEST(ConfigExamples, AreRefusedUntilTheyHaveKeys) {
  for (const auto* name :
       {"hub.json", "hub-dpdk.json", "hub-dual-stack.json", "spoke-a.json", "spoke-b.json"}) {
    EXPECT_THAT(load_error(example_path(name)), AllOf(HasSubstr("placeholder"), HasSubstr("axle keygen")));
  }
}

TEST(ConfigExamples, FormOneMesh) {
  const Config spokes[] = {example_with_keys("spoke-a.json"), example_with_keys("spoke-b.json")};
  EXPECT_THAT(rules_of(spokes[0]), ElementsAre("10.0.0.2/32>0", "10.0.0.0/24>1", "192.168.3.0/24>1"));
  EXPECT_THAT(rules_of(spokes[1]), ElementsAre("10.0.0.3/32>0", "192.168.3.0/24>0", "10.0.0.0/24>1"));
  for (const auto* name : {"hub.json", "hub-dpdk.json", "hub-dual-stack.json"}) {
    const Config center = example_with_keys(name);
    EXPECT_THAT(rules_of(center), ElementsAre("10.0.0.2/32>2", "10.0.0.3/32>3", "192.168.3.0/24>3"));
    for (size_t i = 0; i < std::size(spokes); ++i) {
      EXPECT_EQ(center.peers.at(i).id, spokes[i].local_id);
      EXPECT_EQ(center.peers.at(i).psk.bytes, spokes[i].peers.at(0).psk.bytes);
      EXPECT_THAT(center.listen_ports, testing::Contains(spokes[i].peers.at(0).endpoint.port));
    }
  }
}

}  // namespace
}  // namespace axle::samples
