//! Analog channels of an IIO device, through its folder in sysfs.

use std::{
    fs,
    io::{self, ErrorKind, Write},
    path::PathBuf,
    sync::{Arc, Mutex, PoisonError},
};

use tandem_actor::{DeviceHold, Duty, Moment, Outcome, Refusal};
use tandem_config::io::{Channel, Point, Settings, TIMEOUT};
use tandem_points::{Quality, Reading};
use tokio::{sync::Semaphore, task::spawn_blocking, time::timeout};

use crate::module::{self, Module};

/// Reads and drives the channels of the device in `folder`, whenever this node holds `duty`.
pub async fn run_iio<D: Duty<Hold: DeviceHold>>(duty: D, folder: String, settings: Arc<Settings<Channel>>) {
    let turn = Arc::new(Semaphore::new(1));
    let open = |values: &[f64]| {
        let files = Files { folder: folder.clone().into(), settings: settings.clone(), first: values.to_vec().into() };
        Ok(Device { files: Arc::new(files), turn: turn.clone() })
    };
    module::run(&duty, &settings, open).await;
}

struct Device {
    files: Arc<Files>,
    /// Held by the thread that is in the driver, so that a driver that hangs takes only one.
    turn: Arc<Semaphore>,
}

struct Files {
    folder: PathBuf,
    settings: Arc<Settings<Channel>>,
    /// What each output must be set to before the first reading.
    first: Mutex<Vec<f64>>,
}

impl Device {
    async fn with_files<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Files) -> io::Result<T> + Send + 'static,
    ) -> io::Result<T> {
        let hung = || io::Error::new(ErrorKind::TimedOut, format!("{} does not answer", self.files.folder.display()));
        let (turn, files) = (self.turn.clone().try_acquire_owned().map_err(|_| hung())?, self.files.clone());
        let result = spawn_blocking(move || (work(&files), turn));
        timeout(TIMEOUT, result).await.map_err(|_| hung())??.0
    }
}

impl Module for Device {
    async fn read(&mut self, now: Moment) -> io::Result<Vec<Reading>> {
        self.with_files(move |files| files.read_all(now)).await
    }

    async fn write(&mut self, place: usize, value: f64) -> Outcome {
        match self.with_files(move |files| files.write(&files.settings.points[place], value)).await {
            Ok(()) => Outcome::Accepted,
            Err(error) if matches!(error.kind(), ErrorKind::InvalidInput | ErrorKind::NotFound) => {
                Outcome::Refused(Refusal::Rejected(error.to_string()))
            }
            Err(error) => Outcome::Unknown(error.to_string()),
        }
    }
}

impl Files {
    fn read_all(&self, now: Moment) -> io::Result<Vec<Reading>> {
        let named = |error: io::Error| io::Error::other(format!("cannot read {}: {error}", self.folder.display()));
        fs::read_dir(&self.folder).map_err(named)?;
        let first = std::mem::take(&mut *self.first.lock().unwrap_or_else(PoisonError::into_inner));
        for (point, value) in self.settings.points.iter().zip(first).filter(|(point, _)| point.kind.is_output()) {
            if let Err(error) = self.write(point, value) {
                tracing::warn!("output {} cannot be given its first value: {error}", point.channel.name);
            }
        }
        let reading = |point: &Point<Channel>| Reading {
            point: point.id,
            value: self.read(point).map_err(|_| Quality::INVALID),
            time: now.wall,
        };
        Ok(self.settings.points.iter().map(reading).collect())
    }

    fn path(&self, point: &Point<Channel>, name: &str, part: &str) -> PathBuf {
        self.folder.join(format!("{}_{name}_{part}", if point.kind.is_output() { "out" } else { "in" }))
    }

    /// The number in a file, unless there is no such file.
    fn number(&self, point: &Point<Channel>, name: &str, part: &str) -> io::Result<Option<f64>> {
        match fs::read_to_string(self.path(point, name, part)) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            text => text?.trim().parse().map(Some).map_err(io::Error::other),
        }
    }

    /// The offset and the scale. Each is the channel's own, or else that of all channels of its type.
    fn calibration(&self, point: &Point<Channel>) -> io::Result<(f64, f64)> {
        let name = &point.channel.name;
        let shared = name.split('_').next().unwrap_or(name).replace(|c: char| c.is_ascii_digit(), "");
        let find = |part| {
            self.number(point, name, part)?.map_or_else(|| self.number(point, &shared, part), |own| Ok(Some(own)))
        };
        if point.channel.is_raw {
            return Ok((0.0, 1.0));
        }
        Ok((find("offset")?.unwrap_or(0.0), find("scale")?.unwrap_or(1.0)))
    }

    fn read(&self, point: &Point<Channel>) -> io::Result<f64> {
        let Some(raw) = self.number(point, &point.channel.name, "raw")? else {
            let processed = self.number(point, &point.channel.name, "input")?.filter(|_| !point.channel.is_raw);
            return processed.ok_or(ErrorKind::NotFound.into());
        };
        self.calibration(point).map(|(offset, scale)| (raw + offset) * scale)
    }

    fn write(&self, point: &Point<Channel>, value: f64) -> io::Result<()> {
        let (offset, scale) = self.calibration(point)?;
        // Adding zero turns -0 into 0.
        let raw = (value / scale - offset).round() + 0.0;
        if !(f64::from(i32::MIN)..=f64::from(i32::MAX)).contains(&raw) {
            return Err(io::Error::new(ErrorKind::InvalidInput, format!("{value} is beyond any converter")));
        }
        let mut file =
            fs::File::options().write(true).truncate(true).open(self.path(point, &point.channel.name, "raw"))?;
        file.write_all(format!("{raw}\n").as_bytes())
    }
}
