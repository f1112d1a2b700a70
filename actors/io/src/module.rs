//! What every module's actor does: open it, read it, write it, and say when it has failed.

use std::{
    collections::BTreeMap,
    io,
    time::{Duration, Instant},
};

use tandem_actor::{Backoff, DeviceHold, Duty, Hold, Link, Moment, Order, Outcome, Refusal, Task, promise, until};
use tandem_config::io::{Settings, TIMEOUT};
use tandem_points::{Quality, Reading};
use tokio::time::timeout;

const OPEN_PAUSES: Backoff = Backoff::new(Duration::from_millis(100), Duration::from_secs(1));

/// An open module.
pub(crate) trait Module: Send {
    /// Every point as it is now, after any changes that it has gone through since the last call.
    fn read(&mut self, now: Moment) -> impl Future<Output = io::Result<Vec<Reading>>> + Send;

    /// Sets the output in this `place` of the module's points.
    fn write(&mut self, place: usize, raw: f64) -> impl Future<Output = Outcome> + Send;

    /// Waits until there is a reason to read before the next poll. Safe to cancel.
    fn news(&self) -> impl Future<Output = ()> + Send {
        std::future::pending()
    }
}

/// Runs the module whenever this node holds `duty`. It is opened with the value that each point begins from.
pub(crate) async fn run<D: Duty<Hold: DeviceHold>, C: Sync, M: Module>(
    duty: &D,
    settings: &Settings<C>,
    open: impl Fn(&[f64]) -> io::Result<M>,
) {
    loop {
        let (hold, mut pauses) = (duty.granted().await, OPEN_PAUSES);
        while hold.firm().await.is_ok() {
            let values: Vec<_> = settings.points.iter().map(|point| hold.starting_value(point.id)).collect();
            let driven = async { drive(duty, &hold, settings, open(&values)?).await };
            let Err(error) = driven.await else { break };
            duty.report(Link::Failed(error.to_string()));
            let (value, time) = (Err(Quality::COMM_LOST), duty.now().wall);
            let lost: Vec<_> = settings.points.iter().map(|point| Reading { point: point.id, value, time }).collect();
            hold.publish(&lost, Instant::now()).await.ok();
            promise(TIMEOUT);
            tokio::select! {
                () = hold.ending() => break,
                order = hold.next_order() => order.answer(unreachable(&error)),
                () = tokio::time::sleep(pauses.pause()) => {}
            }
        }
    }
}

fn unreachable(reason: &impl ToString) -> Outcome {
    Outcome::Refused(Refusal::Unreachable(reason.to_string()))
}

/// Works until the hold ends, or the module fails.
async fn drive<D: Duty<Hold: DeviceHold>, C: Sync>(
    duty: &D,
    hold: &D::Hold,
    settings: &Settings<C>,
    mut module: impl Module,
) -> io::Result<()> {
    let mut pulsing = BTreeMap::new();
    let result = work(duty, hold, settings, &mut module, &mut pulsing).await;
    // The next owner can put only its own module to rest.
    for (place, rest) in pulsing {
        module.write(place, rest).await;
    }
    result
}

/// Keeps in `pulsing` the place and the rest of each output that is amid a pulse.
async fn work<D: Duty<Hold: DeviceHold>, C: Sync>(
    duty: &D,
    hold: &D::Hold,
    settings: &Settings<C>,
    module: &mut impl Module,
    pulsing: &mut BTreeMap<usize, f64>,
) -> io::Result<()> {
    let (mut due, mut written, mut has_started) = (Instant::now(), None::<(Order, Outcome)>, false);
    loop {
        promise(settings.poll + 3 * TIMEOUT);
        let asked = Instant::now();
        let readings = module.read(duty.now()).await?;
        duty.report(Link::Up);
        if hold.publish(&readings, asked).await.is_err() {
            return Ok(());
        }
        if !std::mem::replace(&mut has_started, true) {
            hold.note_started();
        }
        // The next owner sets its own outputs from the journal, so success waits for that.
        if let Some((order, outcome)) = written.take()
            && timeout(TIMEOUT, hold.committed()).await.is_ok()
        {
            order.answer(outcome);
        }
        if asked >= due {
            due = asked.max(due + settings.poll);
        }
        let order = tokio::select! {
            biased;
            () = hold.ending() => return Ok(()),
            order = hold.next_order() => order,
            () = module.news() => continue,
            () = until(Some(due)) => continue,
        };
        let Task::Write { point, raw, rest } = order.task else { continue };
        let place = settings.points.iter().position(|known| known.id == point);
        let outcome = match (place, hold.firm().await) {
            (None, _) => Outcome::Refused(Refusal::NotAnOutput),
            (_, Err(deposed)) => unreachable(&deposed),
            _ if order.has_expired() => unreachable(&"the command waited too long for its turn"),
            (Some(place), _) => {
                pulsing.remove(&place);
                pulsing.extend(rest.filter(|&rest| rest != raw).map(|rest| (place, rest)));
                module.write(place, raw).await
            }
        };
        // A pulse is timed from this answer.
        if rest.is_some() { order.answer(outcome) } else { written = Some((order, outcome)) }
    }
}
