//! The actor of one connection. It joins a session to its socket and to the route's duty.

use std::{
    collections::VecDeque,
    convert::Infallible,
    io,
    time::{Duration, Instant},
};

use futures_util::{FutureExt, future::BoxFuture};
use tandem_actor::{Deposed, Duty, Hold, Link, Outcome, RouteHold, Station, or_never, promise, until};
use tandem_points::Lanes;
use tandem_ports::{Connection, Seated};
use tokio::sync::SemaphorePermit;

use super::{
    application::Job,
    route::{FULL, Member, Route},
    session::{Session, Transfer},
};
use crate::Violation;

/// How long a handover waits for acknowledgements. A master may rightly keep them back until t2.
const ACKNOWLEDGEMENT_GRACE: Duration = Duration::from_millis(10);
const REQUEST_PERIOD: Duration = Duration::from_millis(250);
/// How many events are dropped before other actors get a turn.
const DISCARD_PIECE: usize = 4096;

#[derive(Debug, thiserror::Error)]
enum Closed {
    #[error(transparent)]
    Socket(#[from] io::Error),
    #[error(transparent)]
    Violation(#[from] Violation),
    #[error("the route has moved to another node")]
    Moved,
    #[error("the master has asked for a reset")]
    Reset,
    #[error("{FULL}")]
    Full,
    #[error("the master asks too often")]
    Noisy,
}

impl From<Deposed> for Closed {
    fn from(_: Deposed) -> Self {
        Self::Moved
    }
}

pub(super) async fn run<D: Duty<Hold: RouteHold>>(member: Member<D>, connection: Connection) {
    let route = &*member.route;
    let session = Session::new(&route.settings, &route.map, route.duty.monitor().clone(), Instant::now());
    let mut driver = Driver { route, member: &member, connection, session, turn: None, place: None };
    let Err(closed) = driver.run().await;
    match &closed {
        Closed::Violation(violation) => {
            violation.counter().inspect(|&counter| route.duty.monitor().count(counter));
            tracing::warn!("closed: {closed}");
        }
        Closed::Full => driver.connection.guard().refuse(driver.connection.peer(), FULL),
        _ => tracing::info!("closed: {closed}"),
    }
    let was_active = driver.turn.as_ref().is_some_and(|turn| !turn.seated.is_displaced() && turn.leave_at.is_none());
    if route.settings.clear_on_close && was_active && matches!(closed, Closed::Socket(_) | Closed::Violation(_)) {
        discard_events(driver.session.give_up_events(), "the connection has closed").await;
    }
    driver.end_turn(&closed.to_string());
}

/// What a connection has while data transfer is started on it.
struct Turn<H> {
    hold: H,
    seated: Seated,
    outcomes: VecDeque<BoxFuture<'static, Outcome>>,
    /// Set once the connection is to be closed.
    leave_at: Option<Instant>,
}

struct Driver<'a, D: Duty<Hold: RouteHold>> {
    route: &'a Route<D>,
    member: &'a Member<D>,
    connection: Connection,
    session: Session<'a, <D::Hold as RouteHold>::Station>,
    turn: Option<Turn<D::Hold>>,
    place: Option<SemaphorePermit<'a>>,
}

enum Happening<'a, H> {
    Bytes(&'a [u8]),
    Granted(H),
    /// Nobody has asked, but this connection may have the seat.
    Offered(H),
    Outcome(Outcome),
    Ending,
}

impl<D: Duty<Hold: RouteHold>> Driver<'_, D> {
    async fn run(&mut self) -> Result<Infallible, Closed> {
        let link = self.route.settings.link;
        loop {
            promise(link.t3 + 2 * link.t1);
            self.await_firm_hold().await?;
            if self.turn.as_ref().is_some_and(|turn| turn.seated.is_displaced()) {
                self.session.displace();
            }
            let advanced = self.session.advance(self.route.duty.now());
            if !(0..self.session.take_request_count()).all(|_| self.connection.guard().may_ask(self.connection.peer()))
            {
                return Err(Closed::Noisy);
            }
            self.follow_session().await;
            let bytes = self.session.take_output();
            if !bytes.is_empty() {
                self.await_firm_hold().await?;
                self.connection.send(&bytes, link.t1).await?;
            }
            advanced?;
            if let Some(Turn { leave_at: Some(leave_at), outcomes, .. }) = &self.turn
                && outcomes.is_empty()
                && (self.session.is_at_rest() || Instant::now() >= *leave_at)
            {
                return Err(if self.session.is_reset() { Closed::Reset } else { Closed::Moved });
            }
            self.wait().await?;
        }
    }

    async fn await_firm_hold(&mut self) -> Result<(), Deposed> {
        match self.turn.as_ref().map(|turn| &turn.hold) {
            Some(hold) => hold.firm().await,
            None => Ok(()),
        }
    }

    async fn follow_session(&mut self) {
        if matches!(self.session.transfer(), Transfer::Stopped | Transfer::Requested(_)) {
            self.end_turn("the master has stopped data transfer");
        }
        let (Some(turn), from) = (&mut self.turn, Some(self.connection.peer())) else { return };
        for job in self.session.take_jobs() {
            turn.outcomes.push_back(match job {
                Job::Command(point, demand) => turn.hold.command(point, demand, from).boxed(),
                Job::Adjust(adjustments) => {
                    // Unlike commands, these keep their order only if each begins when the one before has ended.
                    let hold = turn.hold.clone();
                    async move { hold.adjust(adjustments, from).await }.boxed()
                }
                Job::DiscardEvents => {
                    discard_events(self.session.give_up_events(), "the master has asked for that").await;
                    std::future::ready(Outcome::Accepted).boxed()
                }
            });
        }
        if self.session.is_reset() {
            turn.leave_at.get_or_insert_with(|| Instant::now() + ACKNOWLEDGEMENT_GRACE);
        }
    }

    fn end_turn(&mut self, reason: &str) {
        if self.turn.take().is_some_and(|turn| !turn.seated.is_displaced()) {
            self.route.duty.report(Link::Down(reason.into()));
        }
    }

    /// Waits for the next thing to happen, and tells the session.
    async fn wait(&mut self) -> Result<(), Closed> {
        let (transfer, is_listening) = (self.session.transfer(), self.session.is_listening());
        let mut deadline = self.session.deadline();
        let (mut ending, mut displaced, mut outcome) = (None, None, None);
        if let Some(Turn { hold, seated, outcomes, leave_at }) = &mut self.turn {
            deadline = leave_at.filter(|_| outcomes.is_empty()).map_or(deadline, |leave_at| leave_at.min(deadline));
            ending = leave_at.is_none().then(|| hold.ending());
            displaced = (transfer == Transfer::Started).then(|| seated.displaced());
            outcome = outcomes.front_mut();
        }
        let granted = matches!(transfer, Transfer::Requested(_)).then(|| obtain(&self.route.duty));
        let offered = (transfer == Transfer::Stopped && self.route.settings.always_started).then(|| offer(self.member));
        let happening = tokio::select! {
            biased;
            () = or_never(ending) => Happening::Ending,
            outcome = or_never(outcome) => Happening::Outcome(outcome),
            hold = or_never(granted) => Happening::Granted(hold),
            hold = or_never(offered) => Happening::Offered(hold),
            bytes = self.connection.receive(), if is_listening => Happening::Bytes(bytes?),
            () = or_never(displaced) => return Ok(()),
            () = or_never(self.session.station().map(Station::changed)) => return Ok(()),
            () = until(Some(deadline)) => return Ok(()),
        };
        if self.place.is_none() {
            self.place = Some(self.route.places.try_acquire().map_err(|_| Closed::Full)?);
        }
        match (happening, &mut self.turn) {
            (Happening::Bytes(bytes), _) => self.session.handle_bytes(bytes),
            (Happening::Granted(hold), _) => self.begin_turn(hold, self.route.seat.take(&self.connection)),
            (Happening::Offered(hold), _) => {
                if let Some(seated) = self.route.seat.take_if_free(&self.connection) {
                    self.begin_turn(hold, seated);
                }
            }
            (Happening::Outcome(outcome), Some(turn)) => {
                turn.outcomes.pop_front();
                self.session.handle_outcome(&outcome);
            }
            (Happening::Ending, Some(turn)) => {
                turn.leave_at = Some(Instant::now() + ACKNOWLEDGEMENT_GRACE);
                self.session.wind_down();
            }
            (Happening::Outcome(_) | Happening::Ending, None) => unreachable!("both are awaited only during a turn"),
        }
        Ok(())
    }

    fn begin_turn(&mut self, hold: D::Hold, seated: Seated) {
        self.session.start(hold.station(), Instant::now());
        self.route.duty.report(Link::Up);
        self.turn = Some(Turn { hold, seated, outcomes: VecDeque::new(), leave_at: None });
    }
}

/// Asks for the route until this node has it.
async fn obtain<D: Duty>(duty: &D) -> D::Hold {
    loop {
        duty.request();
        if let Ok(hold) = tokio::time::timeout(REQUEST_PERIOD, duty.granted()).await {
            return hold;
        }
    }
}

/// Waits until `member` is the oldest connection, none is started, and this node has the route without asking.
async fn offer<D: Duty>(member: &Member<D>) -> D::Hold {
    member.oldest().await;
    member.route.seat.vacancy().await;
    member.route.duty.granted().await
}

/// Drops the events that wait now.
async fn discard_events(station: Option<&mut impl Station>, reason: &str) {
    let Some(station) = station else { return };
    station.rewind();
    let (waiting, mut dropped) = (station.waiting(), 0);
    while let count @ 1.. = station.peek(Lanes::ALL, (waiting - dropped).min(DISCARD_PIECE)).len() {
        station.mark_sent(count);
        station.confirm(count);
        dropped += count;
        tokio::task::yield_now().await;
    }
    if dropped > 0 {
        tracing::warn!("{dropped} waiting events are dropped, since {reason}");
    }
}
