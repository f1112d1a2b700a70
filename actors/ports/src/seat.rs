use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering},
};

use tokio::sync::watch;

use crate::Connection;

/// Says which of a master's connections is the one that gets data and may command.
#[derive(Clone, Debug, Default)]
pub struct Seat(watch::Sender<Occupancy>);

#[derive(Clone, Copy, Debug, Default)]
struct Occupancy {
    /// Counts the times that the seat has been taken.
    turn: u64,
    is_taken: bool,
}

impl Seat {
    /// Seats `connection`, and displaces whichever sat there.
    pub fn take(&self, connection: &Connection) -> Seated {
        self.take_if(connection, |_| true).expect("the condition always holds")
    }

    /// Seats `connection`, unless another sits there.
    pub fn take_if_free(&self, connection: &Connection) -> Option<Seated> {
        self.take_if(connection, |occupancy| !occupancy.is_taken)
    }

    /// Waits until nobody sits there. Safe to cancel.
    pub async fn vacancy(&self) {
        self.0.subscribe().wait_for(|occupancy| !occupancy.is_taken).await.ok();
    }

    fn take_if(&self, connection: &Connection, condition: impl FnOnce(&Occupancy) -> bool) -> Option<Seated> {
        let mut turn = None;
        self.0.send_if_modified(|occupancy| {
            if condition(occupancy) {
                *occupancy = Occupancy { turn: occupancy.turn + 1, is_taken: true };
                turn = Some(occupancy.turn);
            }
            turn.is_some()
        });
        let turn = turn?;
        connection.is_in_use.store(true, Ordering::Relaxed);
        Some(Seated { seat: self.clone(), turn, is_in_use: connection.is_in_use.clone() })
    }
}

/// One connection's turn on a [`Seat`]. Dropping it leaves the seat.
#[derive(Debug)]
pub struct Seated {
    seat: Seat,
    turn: u64,
    is_in_use: Arc<AtomicBool>,
}

impl Seated {
    /// Whether another connection has taken the seat since.
    pub fn is_displaced(&self) -> bool {
        self.seat.0.borrow().turn != self.turn
    }

    /// Waits until [`Self::is_displaced`]. Safe to cancel.
    pub async fn displaced(&self) {
        // This cannot fail, since `self` holds a sender.
        self.seat.0.subscribe().wait_for(|occupancy| occupancy.turn != self.turn).await.ok();
    }
}

impl Drop for Seated {
    fn drop(&mut self) {
        self.is_in_use.store(false, Ordering::Relaxed);
        self.seat.0.send_if_modified(|occupancy| {
            occupancy.is_taken &= occupancy.turn != self.turn;
            !occupancy.is_taken
        });
    }
}
