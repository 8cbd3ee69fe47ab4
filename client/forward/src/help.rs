//! What each command's help ends with.

pub(crate) const MORE: &str = "Run it with --help for every flag, and for examples.";

pub(crate) const FORWARD: &str = "\
Exit codes:
  0   caught up (with --once), or stopped by a signal
  2   wrong usage
  65  the journal is damaged, or no longer holds the history that was forwarded
      or that a witness saw
  66  events were lost before they reached NATS, or (with --once) NATS has a hole
  69  for --timeout, a server was out of reach or NATS had no room
  77  the daemon, NATS or a witness does not permit it
  78  a file, a URL or a setting of the stream cannot be used

Examples:
  # Forward events as they arrive, to a cluster that keeps three copies
  inkwal-forward --url nats://nats1:4222,nats://nats2:4222 --replicas 3

  # Send what two streams hold now, and exit
  inkwal-forward --url nats://nats1:4222 -s payments -s logins --once

  # Log in with a .creds file, over TLS
  inkwal-forward --url tls://nats1:4222 --credentials /etc/inkwal/nats.creds

  # Reach the hub's JetStream through a leaf node on this machine
  inkwal-forward --url nats://localhost:4222 --domain hub

  # Send again the events that NATS lost from the middle of its stream
  inkwal-forward --url nats://nats1:4222 --once --refill

  # Have a witness cosign the journal's checkpoints, without NATS
  inkwal-forward --witness https://witness.example.org --witness-dir cosigned \\
      --witness-key \"$WITNESS\"";

pub(crate) const CHECK: &str = "\
Exit codes:
  0   every event is in NATS, or was removed or marked as lost there
  65  a message differs from the journal
  66  events are missing
  69  the daemon or NATS was out of reach for --timeout

Examples:
  # List what NATS lacks or holds differently
  inkwal-forward check --url nats://nats1:4222

  # Check the copy of a forwarder that sends only one stream
  inkwal-forward check --url nats://nats1:4222 -s payments";

pub(crate) const CHECKPOINT: &str = "\
Examples:
  # Check this machine's journal against the newest checkpoint in NATS
  inkwal-forward checkpoint --url nats://nats1:4222 > checkpoint
  inkwald verify --checkpoint checkpoint

  # Fetch the checkpoint of another machine's journal
  inkwal-forward checkpoint --url nats://nats1:4222 \\
      --journal 5d0c3a1e9b7f4c62a8d1e0f3b6c79a24";
