//! Listens to the line at all times, and takes a turn on it as the port's mode demands.

use std::{
    io,
    time::{Duration, Instant},
};

use tandem_actor::{Link, until};
use tandem_config::serial::{Keying, Mode};
use tokio::sync::mpsc;
use tokio_serial::SerialPort;

use super::{Heard, Job, Request, Unsent, modem::Dialler, tty::Tty};

/// How often CTS is looked at while it says that the channel is busy.
const BUSY_PERIOD: Duration = Duration::from_millis(2);

pub(super) struct Actor {
    tty: Tty,
    news: mpsc::Sender<io::Result<Heard>>,
    dialler: Option<Dialler>,
}

impl Actor {
    pub(super) fn new(tty: Tty, news: mpsc::Sender<io::Result<Heard>>, answers: bool) -> Self {
        let modem = if let Mode::DialUp(modem) = &tty.settings.mode { Some(modem.clone()) } else { None };
        Self { tty, news, dialler: modem.map(|modem| Dialler::new(modem, answers)) }
    }

    pub(super) async fn run(mut self, mut requests: mpsc::Receiver<Request>) {
        if let Err(error) = self.serve(&mut requests).await {
            self.news.try_send(Err(self.named(&error))).ok();
        }
    }

    fn named(&self, error: &io::Error) -> io::Error {
        io::Error::new(error.kind(), format!("{} has failed: {error}", self.tty.settings.path))
    }

    async fn serve(&mut self, requests: &mut mpsc::Receiver<Request>) -> io::Result<()> {
        let mut told = None;
        loop {
            tokio::select! {
                biased;
                () = until(self.dialler.as_ref().map(Dialler::deadline)) => {
                    self.dialler.as_mut().expect("it has a deadline").look_after(&mut self.tty).await?;
                }
                request = requests.recv() => {
                    let Some((job, done)) = request else { return Ok(()) };
                    match self.work(job, || !done.is_closed()).await {
                        Err(Unsent::Failed(error)) => {
                            done.send(Err(self.named(&error).into())).ok();
                            return Err(error);
                        }
                        result => drop(done.send(result)),
                    }
                }
                bytes = self.tty.read() => self.pass_on(bytes?),
            }
            if let Some(link) = self.dialler.as_ref().map(Dialler::link).filter(|link| told.as_ref() != Some(link)) {
                self.tell(link.clone());
                told = Some(link);
            }
        }
    }

    fn tell(&self, link: Link) {
        self.news.try_send(Ok(Heard::Call(link))).ok();
    }

    fn pass_on(&mut self, bytes: Vec<u8>) {
        let bytes = if let Some(dialler) = &mut self.dialler { dialler.sift(bytes) } else { bytes };
        if !bytes.is_empty() {
            self.news.try_send(Ok(Heard::Bytes(self.tty.last_heard, bytes))).ok();
        }
    }

    async fn work(&mut self, job: Job, is_wanted: impl Fn() -> bool) -> Result<(), Unsent> {
        let (bytes, deadline) = match (job, &mut self.dialler) {
            (Job::Call(number), Some(dialler)) => return dialler.call(&mut self.tty, &number).await,
            (Job::Call(_), None) => return Ok(()),
            (Job::Send(bytes, deadline), dialler) => {
                dialler.as_mut().map_or(Ok(()), Dialler::note_use)?;
                (bytes, deadline)
            }
        };
        let keying = if let Mode::Keyed(keying) = self.tty.settings.mode { Some(keying) } else { None };
        self.await_turn(keying, deadline).await?;
        let may_begin = || match Instant::now() < deadline && is_wanted() {
            true => Ok(()),
            false => Err(Unsent::Withheld("the line was not free in time".into())),
        };
        may_begin()?;
        let Some(Keying { warmup, postamble, .. }) = keying else { return self.tty.write(&bytes).await };
        if !self.tty.lease.is_firm() {
            return Err(Unsent::NotOwner);
        }
        self.tty.set_rts(true)?;
        let sent = async {
            self.listen_until(Instant::now() + warmup).await?;
            may_begin()?;
            self.tty.write(&bytes).await?;
            Ok(self.listen_until(Instant::now() + postamble).await?)
        };
        let sent = sent.await;
        self.tty.set_rts(false)?;
        sent
    }

    /// Waits until the line is free, or the `deadline` has passed.
    async fn await_turn(&mut self, keying: Option<Keying>, deadline: Instant) -> io::Result<()> {
        let settings = &self.tty.settings;
        if settings.mode == Mode::Rs485 {
            let quiet = settings.time_of(2) + settings.response_delay;
            while Instant::now() < (self.tty.last_heard + quiet).min(deadline) {
                self.listen_until((self.tty.last_heard + quiet).min(deadline)).await?;
            }
            return Ok(());
        }
        self.listen_until((self.tty.last_heard + settings.response_delay).min(deadline)).await?;
        let Some((fixed, random)) = keying.and_then(|keying| keying.avoidance) else { return Ok(()) };
        // Stations that started together must not draw the same delays.
        let draw = || fixed + random.mul_f64(f64::from(getrandom::u32().unwrap_or(0)) / f64::from(u32::MAX));
        let mut free_at = None;
        while Instant::now() < deadline {
            let now = Instant::now();
            free_at = (!self.tty.stream.read_clear_to_send()?).then(|| free_at.unwrap_or_else(|| now + draw()));
            if free_at.is_some_and(|free_at| now >= free_at) {
                break;
            }
            self.listen_until(now + BUSY_PERIOD).await?;
        }
        Ok(())
    }

    async fn listen_until(&mut self, end: Instant) -> io::Result<()> {
        loop {
            tokio::select! {
                biased;
                () = until(Some(end)) => return Ok(()),
                bytes = self.tty.read() => self.pass_on(bytes?),
            }
        }
    }
}
