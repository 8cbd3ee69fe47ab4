use std::collections::BTreeSet;

use ed25519_dalek::{Signer, SigningKey};
use proptest::collection::btree_set;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::{BootId, Checkpoint, Event, Hash, JournalId, Proof, Receipt, Seq, VerifierKey};
use crate::{VerifyError, hash, tree};

const FIRST_SEQ: u64 = 500;

/// The proof of some events of one commit, which is the last of `1 << depth`.
fn prove(count: u64, chosen: &BTreeSet<u64>, depth: u32) -> (Vec<u8>, VerifierKey) {
    let events = Vec::from_iter((0..count).map(|index| Event::message(format!("event {index}"))));
    let shown = |index: u64| Shown {
        index,
        nonce: &[5; 16],
        sender: if index % 4 < 2 { b"\x04_UID\x041" } else { b"\x04_UID\x042" },
        event: events[index as usize].encoded(),
    };
    let leaf = |event: Shown<'_>| hash::leaf(event.nonce, &hash::sender(event.sender), event.event);
    let leaves = Vec::from_iter((0..count).map(|index| leaf(shown(index)).0));
    let commit = hash::Commit {
        previous: Hash([1; 32]),
        first_seq: Seq(FIRST_SEQ),
        time_us: 77,
        boot: BootId([2; 16]),
        notes: Hash([3; 32]),
        leaves: &leaves,
    };
    let sibling = Hash([4; 32]);
    let root = (0..depth).fold(tree::leaf(&commit.hash()), |root, _| tree::node(&sibling, &root));
    let secret = SigningKey::from_bytes(&[6; 32]);
    let key = VerifierKey::new(JournalId([7; 16]), secret.verifying_key().to_bytes());
    let checkpoint = Checkpoint::new(key.journal(), 0, 1 << depth, root);

    let mut file = Vec::new();
    put_start(&mut file, &checkpoint.sign(&key, |text| secret.sign(text).to_bytes()));
    for _ in 0..depth {
        put_open(&mut file);
        put_hidden(&mut file, &sibling.0);
    }
    put_commit(&mut file, &commit, &Vec::from_iter(chosen.iter().copied().map(shown)));
    (file, key)
}

fn seeded() -> ProptestConfig {
    let config = ProptestConfig::with_cases(64);
    ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..config }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn any_events_of_a_commit_of_any_size_are_proved(
        (count, chosen) in (1..300_u64).prop_flat_map(|n| (Just(n), btree_set(0..n, 1..2 + n as usize / 8))),
    ) {
        let (file, key) = prove(count, &chosen, 2);
        let proof = Proof::verify(&file, &key).unwrap();
        prop_assert_eq!(proof.entries().len(), chosen.len());
        for (entry, index) in proof.entries().iter().zip(chosen) {
            prop_assert_eq!(entry.seq(), Seq(FIRST_SEQ + index));
            prop_assert_eq!(entry.event(), &Event::message(format!("event {index}")));
            prop_assert_eq!(entry.get("_UID").unwrap().to_text(), (1 + index % 4 / 2).to_string());
        }
    }
}

#[test]
fn a_changed_byte_fails_a_proof_or_changes_nothing_in_it() {
    let (file, key) = prove(70, &BTreeSet::from([64, 65, 66]), 2);
    let proof = Proof::verify(&file, &key).unwrap();
    for at in 0..file.len() {
        for change in [1, 2, 3, 4, 8, 16, 32, 64, 128, 255] {
            let mut changed = file.clone();
            changed[at] ^= change;
            let outcome = Proof::verify(&changed, &key);
            assert!(outcome.is_err() || outcome == Ok(proof.clone()), "byte {at} ^ {change}");
        }
        assert!(Proof::verify(&file[..at], &key).is_err(), "cut at {at}");
    }
    assert!(Proof::verify(&[&file[..], &[0]].concat(), &key).is_err());
}

#[test]
fn a_proof_stays_under_4_kib_among_a_million_commits_and_in_a_large_one() {
    for count in [1, 50_000] {
        let (file, key) = prove(count, &BTreeSet::from([count / 3]), 20);
        assert_eq!(Proof::verify(&file, &key).unwrap().checkpoint().size(), 1 << 20);
        assert!(file.len() < 4096, "{} bytes", file.len());
    }
}

#[test]
fn a_receipt_is_confirmed_only_with_its_whole_batch_in_its_own_commit() {
    let (file, key) = prove(9, &BTreeSet::from([1, 2, 3, 5]), 1);
    let proof = Proof::verify(&file, &key).unwrap();
    let commit = proof.entries()[0].commit_hash();
    let check = |first, count, hash| {
        proof.check_receipt(&Receipt::new(Seq(FIRST_SEQ + first), count, hash))
    };
    assert_eq!(check(2, 2, commit), Ok(&proof.entries()[1..3]));
    for outcome in [check(3, 2, commit), check(5, 2, commit), check(2, 2, Hash::default())] {
        assert_eq!(outcome, Err(VerifyError::OtherHistory));
    }
}
