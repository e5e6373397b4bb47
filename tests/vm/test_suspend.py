"""A spoke in a machine that goes to sleep. It has no NIC, so only the clock can tell it."""

import json
import shlex
import time

from conftest import booted
from lab.waiting import wait_for


def test_a_spoke_sends_a_keepalive_when_it_wakes():
    config = {"role": "spoke", "local_id": 2, "local_tun_ip": "10.0.0.2/24", "keepalive_secs": 3600,
              "peers": [{"id": 1, "endpoint": "127.0.0.1:9", "psk": "5a" * 32}]}
    with booted("", ()) as guest:
        def keepalives():
            return json.loads(guest.sh("axle status --json"))["counters"]["keepalive_tx"]

        guest.sh(f"""umask 077; echo {shlex.quote(json.dumps(config))} >/run/config.json
                     axled --config /run/config.json >/run/log 2>&1 &
                     until grep -qF '[ready]' /run/log; do sleep 0.2; done""")
        time.sleep(3)
        assert keepalives() == 1
        guest.sh("echo +4 >/sys/class/rtc/rtc0/wakealarm; echo deep >/sys/power/mem_sleep; echo mem >/sys/power/state")
        assert guest.sh("cat /sys/power/suspend_stats/success") == "1\n"
        wait_for(lambda: keepalives() > 1, "a keepalive")
