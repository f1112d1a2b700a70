//! Which certificates are believed.
//!
//! It differs from the web's rules in two ways. A station is known by the name in its certificate
//! and not by its address, so the name is checked by whoever knows which to expect. And a
//! certificate that is itself in the authority file is believed, since many devices sign their own.

use std::{sync::Arc, time::SystemTime};

use rustls::{
    CertificateError, DigitallySignedStruct, DistinguishedName, Error, RootCertStore, SignatureScheme,
    client::{
        danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier},
        verify_server_cert_signed_by_trust_anchor,
    },
    crypto::CryptoProvider,
    pki_types::{CertificateDer, ServerName, UnixTime},
    server::{
        ParsedCertificate, WebPkiClientVerifier,
        danger::{ClientCertVerified, ClientCertVerifier},
    },
};

use super::Identity;

#[derive(Debug)]
pub(super) struct Trust {
    listed: Vec<CertificateDer<'static>>,
    roots: Arc<RootCertStore>,
    /// None if no certificate is an authority's.
    usual: Option<Arc<dyn ClientCertVerifier>>,
    provider: Arc<CryptoProvider>,
}

impl Trust {
    pub(super) fn new(listed: Vec<CertificateDer<'static>>, provider: Arc<CryptoProvider>) -> Result<Self, Error> {
        let mut roots = RootCertStore::empty();
        for certificate in &listed {
            // A station that is listed itself must not be able to vouch for another name.
            if Identity::of(certificate).ok_or(CertificateError::BadEncoding)?.is_authority {
                roots.add(certificate.clone())?;
            }
        }
        let roots = Arc::new(roots);
        let usual = WebPkiClientVerifier::builder_with_provider(roots.clone(), provider.clone()).build().ok();
        Ok(Self { listed, roots, usual, provider })
    }

    /// The verdict on a certificate that is itself listed.
    fn judge_listed(&self, certificate: &CertificateDer<'_>, now: UnixTime) -> Option<Result<(), Error>> {
        let Identity { begins, expires, .. } = Identity::of(self.listed.iter().find(|listed| *listed == certificate)?)?;
        Some(match SystemTime::UNIX_EPOCH + std::time::Duration::from_secs(now.as_secs()) {
            now if now < begins => Err(CertificateError::NotValidYet.into()),
            now if now > expires => Err(CertificateError::Expired.into()),
            _ => Ok(()),
        })
    }
}

/// Both verifiers check signatures as usual.
macro_rules! usual_signatures {
    ($($method:ident),+) => {
        $(fn $method(
            &self,
            message: &[u8],
            certificate: &CertificateDer<'_>,
            signed: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            rustls::crypto::$method(message, certificate, signed, &self.provider.signature_verification_algorithms)
        })+

        fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
            self.provider.signature_verification_algorithms.supported_schemes()
        }
    };
}

impl ClientCertVerifier for Trust {
    usual_signatures!(verify_tls12_signature, verify_tls13_signature);

    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        // With hints, some clients withhold a certificate that is listed itself.
        &[]
    }

    fn verify_client_cert(
        &self,
        certificate: &CertificateDer<'_>,
        issuers: &[CertificateDer<'_>],
        now: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        match self.judge_listed(certificate, now) {
            Some(verdict) => verdict.map(|()| ClientCertVerified::assertion()),
            None => self.usual.as_ref().ok_or(CertificateError::UnknownIssuer)?.verify_client_cert(
                certificate,
                issuers,
                now,
            ),
        }
    }
}

impl ServerCertVerifier for Trust {
    usual_signatures!(verify_tls12_signature, verify_tls13_signature);

    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        issuers: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let by_chain = || {
            let (parsed, algorithms) =
                (ParsedCertificate::try_from(certificate)?, self.provider.signature_verification_algorithms.all);
            verify_server_cert_signed_by_trust_anchor(&parsed, &self.roots, issuers, now, algorithms)
        };
        self.judge_listed(certificate, now).unwrap_or_else(by_chain).map(|()| ServerCertVerified::assertion())
    }
}
