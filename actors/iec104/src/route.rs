//! The actors: one for the port, which is open on every node, and one per connection.

use std::{
    collections::VecDeque,
    convert::Infallible,
    io,
    pin::Pin,
    sync::Arc,
    time::{Duration, Instant},
};

use tandem_actor::{Deposed, Duty, Hold, Link, Outcome, RouteHold, Station, or_never, promise, until};
use tandem_config::iec104::Settings;
use tandem_ports::{Connection, Endpoint, Listener, Seat, Seated, Sessions};

use crate::{
    Violation,
    application::PointMap,
    session::{Session, Transfer},
};

/// How long a handover waits for acknowledgements. A master may rightly keep them back until t2.
const ACKNOWLEDGEMENT_GRACE: Duration = Duration::from_millis(10);
const REQUEST_PERIOD: Duration = Duration::from_millis(250);

struct Route<D> {
    duty: D,
    settings: Arc<Settings>,
    map: PointMap,
    seat: Seat,
}

/// Serves a master on `endpoint`. Starting data transfer there brings `duty` to this node.
pub async fn run<D: Duty<Hold: RouteHold>>(
    duty: D,
    endpoint: Endpoint,
    settings: Arc<Settings>,
    mut sessions: Sessions,
) {
    let route = Arc::new(Route { duty, map: PointMap::new(&settings.points), settings, seat: Seat::default() });
    let listener = Listener::open(endpoint, &route.duty).await;
    loop {
        let route = route.clone();
        sessions.start(listener.accept().await, |connection| session(route, connection)).await;
    }
}

#[derive(Debug, thiserror::Error)]
enum Closed {
    #[error(transparent)]
    Socket(#[from] io::Error),
    #[error(transparent)]
    Violation(#[from] Violation),
    #[error("the route has moved to another node")]
    Moved,
}

impl From<Deposed> for Closed {
    fn from(_: Deposed) -> Self {
        Self::Moved
    }
}

async fn session<D: Duty<Hold: RouteHold>>(route: Arc<Route<D>>, connection: Connection) {
    let session = Session::new(&route.settings, &route.map, route.duty.monitor().clone(), Instant::now());
    let mut driver = Driver { route: &route, connection, session, turn: None };
    let Err(closed) = driver.run().await;
    match &closed {
        Closed::Violation(violation) => {
            violation.counter().inspect(|&counter| route.duty.monitor().count(counter));
            tracing::warn!("closed: {closed}");
        }
        _ => tracing::info!("closed: {closed}"),
    }
    driver.end_turn(&closed.to_string());
}

/// What a connection has while data transfer is started on it.
struct Turn<H> {
    hold: H,
    seated: Seated,
    commands: VecDeque<Pin<Box<dyn Future<Output = Outcome> + Send>>>,
    /// Set once the hold is ending.
    leave_at: Option<Instant>,
}

struct Driver<'a, D: Duty<Hold: RouteHold>> {
    route: &'a Route<D>,
    connection: Connection,
    session: Session<'a, <D::Hold as RouteHold>::Station>,
    turn: Option<Turn<D::Hold>>,
}

impl<D: Duty<Hold: RouteHold>> Driver<'_, D> {
    async fn run(&mut self) -> Result<Infallible, Closed> {
        loop {
            promise(self.route.settings.t3 + 2 * self.route.settings.t1);
            self.await_firm_hold().await?;
            if self.turn.as_ref().is_some_and(|turn| turn.seated.is_displaced()) {
                self.session.displace();
            }
            let advanced = self.session.advance(self.route.duty.now());
            self.follow_session();
            let bytes = self.session.take_output();
            if !bytes.is_empty() {
                self.await_firm_hold().await?;
                self.connection.send(&bytes, self.route.settings.t1).await?;
            }
            advanced?;
            if let Some(Turn { leave_at: Some(leave_at), commands, .. }) = &self.turn
                && commands.is_empty()
                && (self.session.is_at_rest() || Instant::now() >= *leave_at)
            {
                return Err(Closed::Moved);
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

    fn follow_session(&mut self) {
        if matches!(self.session.transfer(), Transfer::Stopped | Transfer::Requested(_)) {
            self.end_turn("the master has stopped data transfer");
        }
        if let Some(Turn { hold, commands, .. }) = &mut self.turn {
            for (point, demand) in self.session.take_commands() {
                commands.push_back(Box::pin(hold.command(point, demand, Some(self.connection.peer()))));
            }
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
        let (mut ending, mut displaced, mut command) = (None, None, None);
        if let Some(Turn { hold, seated, commands, leave_at }) = &mut self.turn {
            deadline = leave_at.filter(|_| commands.is_empty()).map_or(deadline, |leave_at| leave_at.min(deadline));
            ending = leave_at.is_none().then(|| hold.ending());
            displaced = (transfer == Transfer::Started).then(|| seated.displaced());
            command = commands.front_mut();
        }
        let granted = matches!(transfer, Transfer::Requested(_)).then(|| obtain(&self.route.duty));
        let happening = tokio::select! {
            biased;
            () = or_never(ending) => Happening::Ending,
            outcome = or_never(command) => Happening::Outcome(outcome),
            hold = or_never(granted) => Happening::Granted(hold),
            bytes = self.connection.receive(), if is_listening => Happening::Bytes(bytes?),
            () = or_never(displaced) => return Ok(()),
            () = or_never(self.session.station().map(Station::changed)) => return Ok(()),
            () = until(Some(deadline)) => return Ok(()),
        };
        match (happening, &mut self.turn) {
            (Happening::Bytes(bytes), _) => self.session.handle_bytes(bytes),
            (Happening::Granted(hold), turn) => {
                let seated = self.route.seat.take(&self.connection);
                self.session.start(hold.station());
                self.route.duty.report(Link::Up);
                *turn = Some(Turn { hold, seated, commands: VecDeque::new(), leave_at: None });
            }
            (Happening::Outcome(outcome), Some(turn)) => {
                turn.commands.pop_front();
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
}

enum Happening<'a, H> {
    Bytes(&'a [u8]),
    Granted(H),
    Outcome(Outcome),
    Ending,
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
