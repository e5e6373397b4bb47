// What is asked of NICs that no test machine has, given what their drivers report.
#include "dataplane/port_settings.h"

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include "core/error.h"

namespace axle {
namespace {

rte_eth_dev_info capable_nic(const char* driver) {
  rte_eth_dev_info device{};
  device.driver_name = driver;
  device.max_rx_queues = device.max_tx_queues = 64;
  device.reta_size = RTE_ETH_RSS_RETA_SIZE_512;
  device.flow_type_rss_offloads = RTE_ETH_RSS_IPV4 | RTE_ETH_RSS_NONFRAG_IPV4_UDP | RTE_ETH_RSS_IPV6 |
                                  RTE_ETH_RSS_NONFRAG_IPV6_UDP | RTE_ETH_RSS_NONFRAG_IPV4_TCP;
  device.max_mtu = UINT16_MAX;
  device.max_rx_pktlen = 9018;
  device.rx_offload_capa = device.tx_offload_capa = ~uint64_t{0};
  return device;
}

PortSetup pci_port() {
  PortSetup setup{};
  setup.kind = DeviceKind::kPci;
  return setup;
}

unsigned queues_of(const rte_eth_dev_info& device, unsigned wanted) {
  return PortSettings::choose(pci_port(), device, wanted).queues;
}

TEST(PortSettings, HashesOnlyFieldsThatTheNicKnows) {
  const rte_eth_conf conf = PortSettings::choose(pci_port(), capable_nic("net_ena"), 4).conf;
  EXPECT_EQ(conf.rxmode.mq_mode, RTE_ETH_MQ_RX_RSS);
  EXPECT_EQ(conf.rx_adv_conf.rss_conf.rss_hf, RTE_ETH_RSS_IPV4 | RTE_ETH_RSS_NONFRAG_IPV4_UDP |
                                                  RTE_ETH_RSS_IPV6 | RTE_ETH_RSS_NONFRAG_IPV6_UDP);
  EXPECT_EQ(PortSettings::choose(pci_port(), capable_nic("net_ena"), 1).conf.rxmode.mq_mode,
            RTE_ETH_MQ_RX_NONE);
}

TEST(PortSettings, TakesNoQueueThatWouldStayEmpty) {
  rte_eth_dev_info device = capable_nic("net_ixgbe");
  EXPECT_EQ(queues_of(device, 24), 24);
  device.reta_size = RTE_ETH_RSS_RETA_SIZE_128;
  EXPECT_EQ(queues_of(device, 24), 16);
  device.max_tx_queues = 4;
  EXPECT_EQ(queues_of(device, 24), 4);
  device.flow_type_rss_offloads = 0;
  EXPECT_EQ(queues_of(device, 24), 1);
  device.driver_name = "net_virtio";
  EXPECT_EQ(queues_of(device, 24), 4);
}

TEST(PortSettings, OffloadsChecksumsWhereThatIsOfferedAndCheap) {
  const struct {
    const char* driver;
    bool on_transmit;
  } cases[] = {{"net_ixgbe", false}, {"net_ixgbe_vf", false}, {"net_i40e", false},
               {"net_ice", false},   {"mlx5_pci", true},      {"net_ena", true}};
  for (const auto& [driver, on_transmit] : cases) {
    SCOPED_TRACE(driver);
    rte_eth_dev_info device = capable_nic(driver);
    const PortSettings settings = PortSettings::choose(pci_port(), device, 1);
    EXPECT_EQ(settings.conf.rxmode.offloads, RTE_ETH_RX_OFFLOAD_IPV4_CKSUM);
    EXPECT_EQ(settings.conf.txmode.offloads, on_transmit ? RTE_ETH_TX_OFFLOAD_IPV4_CKSUM : 0);
    EXPECT_EQ(settings.offloads.tx_checksum, on_transmit);

    device.rx_offload_capa = device.tx_offload_capa = 0;
    const PortOffloads none = PortSettings::choose(pci_port(), device, 1).offloads;
    EXPECT_FALSE(none.rx_checksum || none.tx_checksum);
  }
}

TEST(PortSettings, FiltersItsVlanExceptOnI40e) {
  PortSetup setup = pci_port();
  setup.vlan = 7;
  EXPECT_TRUE(PortSettings::choose(setup, capable_nic("net_iavf"), 1).offloads.vlan_filter);
  EXPECT_FALSE(PortSettings::choose(setup, capable_nic("net_i40e"), 1).offloads.vlan_filter);
}

TEST(PortSettings, RefusesAnMtuAboveTheNicsAndNamesItsLimit) {
  PortSetup setup = pci_port();
  const auto mtu = [&] { return PortSettings::choose(setup, capable_nic("net_ice"), 1).conf.rxmode.mtu; };
  EXPECT_EQ(mtu(), 1500);
  setup.mtu = 9000;
  EXPECT_EQ(mtu(), 9000);
  setup.mtu = 9001;
  EXPECT_THAT(mtu, testing::ThrowsMessage<Error>(testing::HasSubstr("at most 9000")));
}

}  // namespace
}  // namespace axle
