//! The actor that polls and commands one outstation.

mod exchange;
mod keys;
mod orders;

use std::{
    collections::HashMap,
    sync::Arc,
    time::{Duration, Instant},
};

use tandem_actor::{Deposed, DeviceHold, Duty, Hold, Link, Order, or_never, promise, until, unwatched};
use tandem_config::dnp3::{self, DevicePoint};
use tandem_points::{PointId, Quality, Reading, Timestamp};

use self::exchange::{Failure, Purpose};
use super::{
    CLASS_0, class_headers,
    client::{Client, Heard},
    intake::Intake,
    schedule::{Schedule, Task},
};
use crate::{
    channel::Role,
    decode::{self, Body, Item},
    network::{Association, Berth, Claim, Port},
    request::{function, group},
    response::Response,
    secure::{Keyring, Prover},
    variation::time_bytes,
};

/// Longer than any fragment takes on any line.
const ROUND: Duration = Duration::from_secs(600);

/// Polls and commands a device, whenever this node holds `duty`.
pub async fn run_device<D: Duty<Hold: DeviceHold>>(
    duty: D,
    berth: Berth,
    settings: Arc<dnp3::Device>,
    keyring: Option<Keyring>,
) {
    let outputs =
        settings.points.iter().filter(|point| point.control.is_some()).map(|point| (point.id, *point)).collect();
    let (link, monitor, timeout) = (&settings.link, duty.monitor(), settings.timeout);
    loop {
        let hold = duty.granted().await;
        if let Some(keyring) = &keyring
            && !keyring.is_at_hand(&duty, &hold).await
        {
            continue;
        }
        let tap = berth.tap(Claim::Master { address: link.address, master: link.master }, monitor, &hold.lease()).await;
        let association = Association::new(tap, (link.clone(), Role::Master), timeout, monitor.clone(), hold.lease());
        // An earlier life of this actor may have left a memo on its way.
        unwatched(hold.committed()).await;
        let mut device = Device {
            duty: &duty,
            hold: &hold,
            settings: &settings,
            outputs: &outputs,
            client: Client::new(association, timeout, monitor.clone()),
            schedule: Schedule::new(&settings, berth.port.is_dial_up(), Instant::now()),
            intake: Intake::new(&settings, &hold.memo().unwrap_or_default()),
            last_unsolicited: None,
        };
        device.client.prover = keyring.clone().map(Prover::new);
        device.drive(&berth.port).await.ok();
    }
}

struct Device<'a, D: Duty> {
    duty: &'a D,
    hold: &'a D::Hold,
    settings: &'a dnp3::Device,
    outputs: &'a HashMap<PointId, DevicePoint>,
    client: Client,
    schedule: Schedule<'a>,
    intake: Intake,
    last_unsolicited: Option<Response>,
}

enum Woken<T> {
    Due,
    Turn(T),
    Order(Order),
    Heard(Heard),
}

impl<D: Duty<Hold: DeviceHold>> Device<'_, D> {
    /// Works until the hold ends. A command under way is seen through; a poll is not.
    async fn drive(&mut self, port: &Port) -> Result<(), Deposed> {
        if self.settings.points.is_empty() {
            self.duty.report(Link::Down("nothing has been asked of the device".into()));
        }
        let (hold, mut turn) = (self.hold, None);
        loop {
            promise(ROUND);
            self.flush().await.or_else(Failure::unless_deposed)?;
            // It keeps its place in the queue while it listens.
            let due = self.schedule.next(Instant::now()).map(|(_, due)| due);
            let is_due = due.is_some_and(|due| due <= Instant::now());
            turn = is_due.then(|| turn.unwrap_or_else(|| Box::pin(port.turn(false))));
            let woken = unwatched(async {
                tokio::select! {
                    biased;
                    () = hold.ending() => Err(Deposed),
                    order = hold.next_order() => Ok(Woken::Order(order)),
                    given = or_never(turn.as_mut()) => Ok(Woken::Turn(given)),
                    () = until(due), if !is_due => Ok(Woken::Due),
                    heard = self.client.next() => Ok(Woken::Heard(heard)),
                }
            });
            match woken.await? {
                Woken::Due => {}
                Woken::Heard(heard) => {
                    self.overhear(heard).await.or_else(Failure::unless_deposed)?;
                    if self.client.prover.as_ref().is_some_and(Prover::awaits_keys) {
                        turn = None;
                        self.catch_up_on_keys(port).await?;
                    }
                }
                Woken::Turn(_given) => {
                    turn = None;
                    self.do_what_is_due(port).await?;
                }
                Woken::Order(order) => {
                    turn = None;
                    self.obey(order, port).await?;
                }
            }
        }
    }

    /// Does one task or, since a call is dear, all that a call is made for.
    async fn do_what_is_due(&mut self, port: &Port) -> Result<(), Deposed> {
        while let Some((task, _)) = self.schedule.next(Instant::now()).filter(|&(_, due)| due <= Instant::now()) {
            self.schedule.handle_begun(task, Instant::now());
            match self.perform(task).await {
                Ok(()) => self.schedule.handle_success(task),
                Err(Failure::Deposed(deposed)) => return Err(deposed),
                Err(failure) => self.handle_failure(task, &failure).await?,
            }
            if !port.is_dial_up() {
                break;
            }
        }
        Ok(())
    }

    async fn perform(&mut self, task: Task) -> Result<(), Failure> {
        let all = class_headers([true; 3]);
        let (function, objects, purpose) = match task {
            Task::DisableUnsolicited => (function::DISABLE_UNSOLICITED, all, Purpose::Chore),
            Task::EnableUnsolicited => {
                (function::ENABLE_UNSOLICITED, class_headers(self.settings.unsolicited), Purpose::Chore)
            }
            Task::ClearRestart => (function::WRITE, vec![group::INDICATIONS, 1, 0x00, 7, 7, 0], Purpose::Chore),
            Task::SetTime => (
                function::WRITE,
                [&[group::TIME, 1, 0x07, 1][..], &time_bytes(self.time_on_arrival().await?)].concat(),
                Purpose::Chore,
            ),
            Task::Events(classes) => {
                (function::READ, class_headers(classes), Purpose::Poll { is_whole: classes == [true; 3] })
            }
            Task::Integrity => {
                self.intake.begin_integrity();
                (function::READ, [&all[..], &CLASS_0].concat(), Purpose::Poll { is_whole: true })
            }
        };
        let mut asked = self.ask(function, &objects, purpose).await;
        // The device may have lost its keys, and a chore can be done twice.
        if let Err(Failure::Denied { may_have_run: true, .. }) = asked {
            asked = self.ask(function, &objects, purpose).await;
        }
        let reply = match asked {
            // That has been recorded, and polls need no key.
            Err(Failure::Denied { .. }) if purpose == Purpose::Chore => return Ok(()),
            asked => asked?,
        };
        match (task, reply.iin.complaint()) {
            (Task::Integrity, _) => {
                let missing = self.intake.end_integrity();
                self.mark(missing, Quality::INVALID).await?;
                self.duty.report(Link::Up);
            }
            (Task::DisableUnsolicited | Task::Events(_), _) | (_, None) => {}
            (_, Some(complaint)) => tracing::warn!("the device refuses {task:?}: {complaint}"),
        }
        Ok(())
    }

    /// What the time will be when a request that is sent now has reached the device.
    async fn time_on_arrival(&mut self) -> Result<Timestamp, Failure> {
        let reply = self.ask(function::DELAY_MEASUREMENT, &[], Purpose::Chore).await?;
        let mut in_device = Duration::ZERO;
        decode::walk(&reply.objects, true, |item| {
            if let Item::Object(_, Body::Delay(delay)) = item {
                in_device = delay;
            }
        })
        .ok();
        let one_way = reply.asked.elapsed().saturating_sub(in_device) / 2;
        Ok(Timestamp::from_nanos(
            self.duty.now().wall.nanos().saturating_add(one_way.as_nanos().try_into().unwrap_or(0)),
        ))
    }

    async fn handle_failure(&mut self, task: Task, failure: &Failure) -> Result<(), Deposed> {
        if !self.schedule.handle_failure(task, matches!(failure, Failure::Silent(_)), Instant::now()) {
            return Ok(());
        }
        self.duty.report(self.client.association.port_fault().map_or(Link::Down(failure.to_string()), Link::Failed));
        self.intake.forget_values();
        // A connection that carries nothing may be dead without knowing it. One that the device has made is left to the keep-alive.
        if self.client.association.can_call() {
            self.client.association.close();
        }
        self.mark(Vec::from_iter(self.settings.points.iter().map(|point| point.id)), Quality::COMM_LOST).await
    }

    async fn mark(&mut self, points: impl IntoIterator<Item = PointId>, reason: Quality) -> Result<(), Deposed> {
        let time = self.duty.now().wall;
        let readings: Vec<_> = points.into_iter().map(|point| Reading { point, value: Err(reason), time }).collect();
        self.hold.publish(&readings, Instant::now()).await
    }
}
