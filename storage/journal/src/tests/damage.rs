//! Stores that are not what was written.

use std::{fs, path::Path};

use super::*;
use crate::{DataFolder, Result};

const EVENTS: u32 = 3000;

fn fill(path: &Path) {
    let mut node = Node::open(Arc::new(DataFolder::open(path).unwrap().journal().unwrap()), 1, &ROWS, u64::MAX);
    for first in (1..=EVENTS).step_by(100) {
        node.set("level", first..first + 100);
        if first == 1501 { node.checkpoint() } else { node.sync() }
    }
}

fn copy(from: &Path, to: &Path) {
    fs::create_dir_all(to).unwrap();
    for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
        match entry.file_type().unwrap().is_dir() {
            true => copy(&entry.path(), &to.join(entry.file_name())),
            false => drop(fs::copy(entry.path(), to.join(entry.file_name())).unwrap()),
        }
    }
}

fn waiting_in(path: &Path) -> Result<Vec<(&'static str, u32)>> {
    let store: Arc<dyn Store> = Arc::new(DataFolder::open(path)?.journal()?);
    let journal = Journal::open(&store, catalog(&ROWS, u64::MAX), StreamId(2))?;
    Ok(Node { journal, store, rows: ROWS.to_vec(), buffer: u64::MAX }.drain(SCADA, Lanes::ALL))
}

#[test]
fn a_store_that_is_cut_short_or_garbled_is_whole_or_known_to_be_damaged() {
    let sound = tempfile::tempdir().unwrap();
    fill(sound.path());
    let mut noticed = 0;
    for seed in 0..40 {
        let (folder, mut random) = (tempfile::tempdir().unwrap(), fastrand::Rng::with_seed(seed));
        copy(sound.path(), folder.path());
        let name = match seed % 10 {
            0..3 => "journal/log",
            3 => "journal/sled/conf",
            4..7 => "journal/bulk/0000000000",
            _ => "journal/sled/db",
        };
        let file = folder.path().join(name);
        let mut bytes = fs::read(&file).unwrap();
        let place = random.usize(..bytes.iter().rposition(|&byte| byte != 0).unwrap());
        match seed % 3 {
            0 => bytes.truncate(place),
            1 => bytes[place] ^= 1 << random.u8(..8),
            _ => bytes[place..].iter_mut().take(4096).for_each(|byte| *byte = random.u8(..)),
        }
        fs::write(&file, bytes).unwrap();
        match waiting_in(folder.path()) {
            Ok(events) => assert_eq!(events, named("level", 1..=EVENTS), "seed {seed}"),
            Err(error) if error.is_damage() => noticed += 1,
            Err(error) => panic!("seed {seed}: {error:?}"),
        }
    }
    assert!(noticed > 30, "{noticed}");
}

#[test]
fn a_folder_of_a_newer_format_is_refused_untouched() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("format"), "2\n").unwrap();
    assert!(DataFolder::open(folder.path()).unwrap_err().to_string().contains("it has format 2"));
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
}

#[test]
fn what_is_set_aside_never_replaces_what_was() {
    let path = tempfile::tempdir().unwrap();
    let folder = DataFolder::open(path.path()).unwrap();
    let places = [1, 2].map(|record| {
        folder.save("site", &record).unwrap();
        folder.set_aside("site").unwrap()
    });
    assert_eq!(folder.damaged(), places);
    assert_eq!(folder.load::<i32>("damaged-site-1").unwrap(), Some(1));
    assert_eq!(folder.load::<i32>("site").unwrap(), None);
}
