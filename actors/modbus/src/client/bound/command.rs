//! The exchanges that carry out a command.

use std::{collections::btree_map::Entry, time::Instant};

use tandem_actor::{DeviceHold, Duty, Outcome, Refusal, unwatched};
use tandem_config::binding::{Binding, Bound};
use tandem_points::PointId;
use tokio::time::timeout_at;

use super::edit::{Edit, Fresh, Step};
use crate::client::{Device, line::Turn, unreachable};

impl<D: Duty<Hold: DeviceHold>> Device<'_, D> {
    /// Gives `raw` to the output `id`. An edge of a pulse has a `rest`.
    pub(in crate::client) async fn write_bound(
        &mut self,
        turn: &mut Option<Turn>,
        Bound { binding, points }: &Bound,
        (id, raw, rest): (PointId, f64, Option<f64>),
        deadline: Instant,
    ) -> Result<(), Outcome> {
        let point = points.iter().find(|point| point.id == id).ok_or(Outcome::Refused(Refusal::NotAnOutput))?;
        match Step::of(binding, binding.role(point), raw, rest).map_err(Outcome::Refused)? {
            Step::Nothing => Ok(()),
            Step::Fetch(blocks) => self.fetch(turn, binding, blocks, deadline).await,
            Step::Write(edit) if edit.is_rise && self.raised.contains(&edit.spot) => {
                Err(Outcome::Refused(Refusal::Pulsing))
            }
            Step::Write(edit) => {
                // If this fails, the next write of the block lowers the bit.
                self.raised.remove(&edit.spot);
                let fresh = self.prepare(turn, binding, &edit.needs(binding), deadline).await?;
                if let Some(lowering) = edit.lowering(binding, &fresh) {
                    let lowered = self.send_edit(turn, binding, &lowering, &fresh, deadline).await;
                    lowered.map_err(|_| unreachable(&"its trigger was on, and could not be turned off first"))?;
                }
                self.send_edit(turn, binding, &edit, &fresh, deadline).await?;
                self.raised.extend(edit.is_rise.then_some(edit.spot));
                Ok(())
            }
        }
    }

    /// Checks that the device is the right one, and then reads `blocks`.
    ///
    /// On a line nothing shows that a device has been swapped, so it is asked every time.
    pub(in crate::client) async fn prepare(
        &mut self,
        turn: &mut Option<Turn>,
        binding: &Binding,
        blocks: &[usize],
        deadline: Instant,
    ) -> Result<Fresh, Outcome> {
        let (mut fresh, nameplates) = (Fresh::new(), Vec::from_iter(binding.identity.spots().map(|spot| spot.block)));
        self.read_blocks(turn, binding, &nameplates, &mut fresh, deadline).await?;
        let values: Vec<_> = fresh.iter().map(|(&block, cells)| (block, binding.blocks[block].decode(cells))).collect();
        let of_block = |block| values.iter().find(|(known, _)| *known == block)?.1.as_ref();
        if let Some(reason) = binding.mismatch(|spot| of_block(spot.block).map(|values| &values[spot.field])) {
            return Err(Outcome::Refused(Refusal::Unsuited(reason)));
        }
        self.read_blocks(turn, binding, blocks, &mut fresh, deadline).await.map(|()| fresh)
    }

    async fn read_blocks(
        &mut self,
        turn: &mut Option<Turn>,
        binding: &Binding,
        blocks: &[usize],
        fresh: &mut Fresh,
        deadline: Instant,
    ) -> Result<(), Outcome> {
        for &place in blocks {
            if let (Entry::Vacant(entry), block) = (fresh.entry(place), &binding.blocks[place]) {
                entry.insert(self.read_for_command(turn, (block.table, block.offset, block.count), deadline).await?);
            }
        }
        Ok(())
    }

    /// The points have the results by the time that the command succeeds.
    async fn fetch(
        &mut self,
        turn: &mut Option<Turn>,
        binding: &Binding,
        blocks: &[usize],
        deadline: Instant,
    ) -> Result<(), Outcome> {
        let asked = Instant::now();
        let fresh = self.prepare(turn, binding, blocks, deadline).await?;
        let news = self.scanner.handle_blocks(fresh, self.duty.now());
        self.publish(&news, asked).await.map_err(|deposed| unreachable(&deposed))?;
        // No master sees them before this.
        let committed = unwatched(timeout_at(deadline.into(), self.hold.committed())).await;
        committed.map_err(|_| Outcome::Unknown("its results were not stored in time".into()))
    }

    async fn send_edit(
        &mut self,
        turn: &mut Option<Turn>,
        binding: &Binding,
        edit: &Edit,
        fresh: &Fresh,
        deadline: Instant,
    ) -> Result<(), Outcome> {
        let cells = edit.cells(binding, fresh).map_err(Outcome::Refused)?;
        let block = &binding.blocks[edit.spot.block];
        self.send_write(turn, &self.write_request(block.table, block.offset, cells), deadline).await
    }
}
