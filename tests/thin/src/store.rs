//! sled by itself, with its defaults: 256 events of 22 bytes under each key.

use std::{fs::File, path::PathBuf, time::Instant};

use anyhow::Result;
use serde_json::json;

const EVENTS_A_KEY: u64 = 256;

#[derive(clap::Args)]
pub(crate) struct Store {
    folder: PathBuf,
    #[arg(long)]
    count: u64,
    /// Sync after so many keys; without it, only at the end
    #[arg(long)]
    sync_every: Option<u64>,
}

impl Store {
    pub(crate) fn run(&self) -> Result<()> {
        let db = sled::open(&self.folder)?;
        let file = File::open(self.folder.join("db"))?;
        let sync = || db.flush().map_err(Into::into).and_then(|_| file.sync_data());
        let (keys, began, mut events) = (self.count / EVENTS_A_KEY, Instant::now(), Vec::new());
        for key in 1..=keys {
            events.clear();
            for number in key * EVENTS_A_KEY..(key + 1) * EVENTS_A_KEY {
                // A point and its flags, a value and a time.
                events.extend(&number.to_le_bytes()[..6]);
                events.extend((number as f64).to_le_bytes());
                events.extend(number.to_le_bytes());
            }
            db.insert(key.to_be_bytes(), &events[..])?;
            if key == keys || self.sync_every.is_some_and(|every| key % every == 0) {
                sync()?;
            }
        }
        println!("{}", json!({ "seconds": began.elapsed().as_secs_f64() }));
        Ok(())
    }
}
