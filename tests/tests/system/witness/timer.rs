//! The command of `inkwal-checkpoint@.service`.

use std::fs;

use inkwal_tests::{Journal, Run, binary};

use crate::volume::Volume;

#[test]
fn the_timer_saves_a_checkpoint_in_an_append_only_folder_and_nothing_else() {
    let unit = include_str!("../../../../systemd/inkwal-checkpoint@.service");
    let script =
        unit.lines().find_map(|line| line.strip_prefix("ExecStart=/bin/sh -ec '")).unwrap();
    let pieces: Vec<_> = script.split("%%").map(|piece| piece.replace("%H", "host")).collect();
    let script = pieces.join("%").replace("$$", "$");
    let volume = Volume::ext4(32);
    let (mut journal, folder) = (Journal::new().started(), volume.root().join("audit"));
    fs::create_dir(&folder).unwrap();
    journal.command("chattr").arg("+a").arg(&folder).succeeds();
    let path = format!("{}:/usr/bin:/bin", binary("inkwal").parent().unwrap().display());
    let mut timer = journal.command("sh");
    timer.args(["-ec", script.trim_end_matches('\'')]).env("PATH", path).current_dir(&folder);

    journal.inkwal(["append", "sale"]).succeeds();
    timer.succeeds();
    let expected = journal.inkwal(["checkpoint"]).succeeds().stdout;
    journal.stop();
    timer.exits(69);
    volume.cut_power_of(|| ());
    let files: Vec<_> = fs::read_dir(&folder).unwrap().map(|file| file.unwrap().path()).collect();
    let [file] = &files[..] else { panic!("expected one file: {files:?}") };
    assert_eq!(file.extension().unwrap(), "checkpoint");
    assert_eq!(fs::read(file).unwrap(), expected);
}
