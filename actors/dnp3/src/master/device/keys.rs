//! Changing a device's session keys.

use std::time::Instant;

use tandem_actor::{Deposed, DeviceHold, Duty, unwatched};

use super::{
    Device,
    exchange::{Failure, Purpose},
};
use crate::{
    network::Port,
    request::function,
    secure::{Finding, Prover},
};

impl<D: Duty<Hold: DeviceHold>> Device<'_, D> {
    pub(super) fn record(&self, finding: &Finding<'_>) {
        finding.record(self.duty, self.client.association.peer());
    }

    /// If this fails, the request that it was for has not been sent.
    pub(super) async fn change_keys(&mut self, purpose: Purpose) -> Result<(), Failure> {
        let for_order = matches!(purpose, Purpose::Order(_));
        self.agree_on_keys(if for_order { purpose } else { Purpose::Chore }).await.map_err(|failure| match failure {
            failure if for_order => Failure::Unsent(failure.to_string()),
            failure => failure,
        })
    }

    async fn agree_on_keys(&mut self, purpose: Purpose) -> Result<(), Failure> {
        let status = self.exchange(function::AUTHENTICATE, &Prover::status_request(), purpose).await?;
        let Some(change) = self.prove(|prover| prover.offer_keys(&status.objects, Instant::now()))? else {
            return Ok(());
        };
        let status = self.exchange(function::AUTHENTICATE, &change, purpose).await?;
        let challenge = self.prove(|prover| prover.take_up_keys(&status.objects).map(|()| prover.challenge()))?;
        challenge.into_iter().for_each(|challenge| self.client.association.send(&challenge));
        self.record(&Finding::NewKeys);
        Ok(())
    }

    fn prove<T>(&mut self, step: impl FnOnce(&mut Prover) -> Result<Option<T>, String>) -> Result<Option<T>, Failure> {
        let result = self.client.prover.as_mut().map_or(Ok(None), step);
        result
            .inspect_err(|reason| self.record(&Finding::Failure(reason)))
            .map_err(|reason| Failure::Denied { reason, may_have_run: false })
    }

    /// Makes keys for an unsolicited response that cannot be challenged without them.
    pub(super) async fn catch_up_on_keys(&mut self, port: &Port) -> Result<(), Deposed> {
        let _turn = unwatched(port.turn(true)).await;
        self.change_keys(Purpose::Chore).await.or_else(Failure::unless_deposed)?;
        self.client.prover.iter_mut().filter(|prover| prover.awaits_keys()).for_each(Prover::drop_unproved);
        Ok(())
    }
}
