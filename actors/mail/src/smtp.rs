//! One try at sending one message, in two steps: all that can be taken back, and then its text.

use std::{net::IpAddr, time::Duration};

use lettre::{
    Message,
    transport::smtp::{
        self,
        authentication::{Credentials, Mechanism},
        client::{AsyncSmtpConnection, Certificate, CertificateStore, TlsParameters},
        commands::{Data, Mail, Rcpt},
        extension::ClientId,
    },
};
use tandem_actor::{Monitor, Secret};
use tandem_config::mail::Settings;
use tokio::time::timeout;

use crate::wire::Wire;

const FAREWELL: Duration = Duration::from_secs(1);

/// A mail server, as one node reaches it.
#[derive(Clone, Debug)]
pub struct Server {
    /// Its `host:port`.
    pub address: String,
    /// The certificates to trust, in PEM, if not the host's.
    pub authority: Option<Secret<String>>,
    /// That of the settings' user.
    pub password: Option<Secret<String>>,
}

/// Why a message has not been sent, or may not have been.
#[derive(Debug)]
pub(crate) struct Failure {
    pub(crate) reason: String,
    /// Whether it is sure not to have been, and another try may do better.
    pub(crate) may_pass: bool,
}

impl From<String> for Failure {
    fn from(reason: String) -> Self {
        Self { reason, may_pass: true }
    }
}

impl From<smtp::Error> for Failure {
    fn from(error: smtp::Error) -> Self {
        // It quotes the server.
        let reason = error.to_string().chars().filter(|c| !c.is_control()).take(300).collect();
        Self { reason, may_pass: !error.is_permanent() }
    }
}

/// A server that waits for the text of a message.
pub(crate) struct Delivery {
    connection: AsyncSmtpConnection,
    /// The recipients that it has refused, though it takes others.
    pub(crate) refusals: Vec<String>,
}

impl Server {
    fn tls(&self) -> Result<TlsParameters, Failure> {
        let host = self.address.rsplit_once(':').map_or("", |(host, _)| host.trim_matches(['[', ']']));
        let mut builder = TlsParameters::builder(host.into());
        if let Some(authority) = &self.authority {
            let certificates = Certificate::from_pem(authority.get()?.as_bytes())?;
            builder = builder.certificate_store(CertificateStore::None).add_root_certificate(certificates);
        }
        Ok(builder.build_rustls()?)
    }

    pub(crate) async fn begin(
        &self,
        settings: &Settings,
        message: &Message,
        monitor: &Monitor,
    ) -> Result<Delivery, Failure> {
        let wire = Wire::connect(&self.address, monitor).await;
        let wire = wire.map_err(|error| format!("cannot connect to {}: {error}", self.address))?;
        let name = match wire.ends().local.ip() {
            IpAddr::V4(address) => ClientId::Ipv4(address),
            IpAddr::V6(address) => ClientId::Ipv6(address),
        };
        let mut connection = AsyncSmtpConnection::connect_with_transport(Box::new(wire), &name).await?;
        if settings.is_encrypted {
            connection.starttls(self.tls()?, &name).await?;
        }
        if let Some(((user, _), password)) = settings.login.as_ref().zip(self.password.as_ref()) {
            let credentials = Credentials::new(user.clone(), password.get()?.to_string());
            connection.auth(&[Mechanism::Plain, Mechanism::Login], &credentials).await?;
        }
        connection.command(Mail::new(message.envelope().from().cloned(), Vec::new())).await?;
        let (recipients, mut refusals) = (message.envelope().to(), Vec::new());
        for recipient in recipients {
            match connection.command(Rcpt::new(recipient.clone(), Vec::new())).await {
                // One wrong address must not keep an alarm from the others.
                Err(error) if error.status().is_some() && refusals.len() + 1 < recipients.len() => {
                    refusals.push(format!("{recipient}: {}", Failure::from(error).reason));
                }
                result => _ = result?,
            }
        }
        connection.command(Data).await?;
        Ok(Delivery { connection, refusals })
    }
}

impl Delivery {
    pub(crate) async fn finish(mut self, message: &Message, patience: Duration) -> Result<(), Failure> {
        let unknown = |why| Failure { reason: format!("it may or may not have been taken: {why}"), may_pass: false };
        let text = message.formatted();
        // The end of the text brings a line ending of its own.
        match timeout(patience, self.connection.message(text.strip_suffix(b"\r\n").unwrap_or(&text))).await {
            Ok(Ok(_)) => _ = timeout(FAREWELL, self.connection.quit()).await,
            Ok(Err(error)) if error.status().is_some() => return Err(error.into()),
            Ok(Err(error)) => return Err(unknown(Failure::from(error).reason)),
            Err(_) => return Err(unknown("the server does not answer".into())),
        }
        Ok(())
    }
}
