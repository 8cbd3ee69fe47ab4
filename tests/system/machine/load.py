"""Producers in the machine that append the messages 1, 2, 3... until told to stop."""

from __future__ import annotations

from machine import Machine
from service import events

# `read -t` on a pipe that stays silent is a sleep that costs no process.
PIPELINED = """
    n=0
    while [ ! -e {stop} ]; do
        for _ in 1 2 3 4 5; do echo $((++n)); done
        read -rt 0.1 -u 3 || true
    done 3<> <(:) | inkwal append --stream {stream} --acks --timeout 4min
"""

ONE_CONNECTION_EACH = """
    n=0
    while [ ! -e {stop} ]; do
        inkwal append --stream {stream} --timeout 4min $((++n))
        sleep 0.5
    done
"""


class Load:
    """Its acknowledgements, one sequence number a line, go to the file `acks`."""

    def __init__(self, vm: Machine, stream: str, script: str = PIPELINED, acks: str = "") -> None:
        self.vm = vm
        self.stream = stream
        self.files = f"/run/load-{stream}"
        self.acks = acks or f"{self.files}.acks"
        vm.put(self.files, script.format(stop=f"{self.files}.stop", stream=stream).encode())
        vm.sh(f"""
            (set +e; bash -eo pipefail {self.files}; echo $? >{self.files}.exit) \
                </dev/null >{self.acks} 2>{self.files}.err &
        """)

    def acknowledged(self) -> list[str]:
        return self.vm.sh(f"cat {self.acks}").splitlines()

    def wait_for_more(self) -> None:
        self.vm.sh(f"""
            before=$(wc -l <{self.acks})
            until (($(wc -l <{self.acks}) > before)); do
                if [ -e {self.files}.exit ]; then cat {self.files}.err; exit 1; fi
                sleep 0.2
            done
        """)

    def finish(self) -> None:
        """Stops, and asserts that no append failed, was lost or was doubled."""
        self.vm.wait_for(f"touch {self.files}.stop; test -s {self.files}.exit")
        self.vm.sh(f"cat {self.files}.err; exit $(<{self.files}.exit)")
        assert self.stored() == self.acknowledged()

    def stored(self) -> list[str]:
        """The sequence numbers in the journal, once its messages are seen to count from 1."""
        found = events(self.vm, f"--stream {self.stream}")
        assert [event["MESSAGE"] for event in found] == [str(n + 1) for n in range(len(found))]
        return [event["__SEQNUM"] for event in found]
