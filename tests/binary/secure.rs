//! Modbus/TCP Security, with the program's own certificates and client.

use std::io::Write;
use std::net::TcpStream;
use std::os::unix::fs::PermissionsExt;

use rustix::process::Signal;

use crate::site::{Gateway, Site, outcome};
use crate::support::{Process, RawMaster, eventually, frame, read_pdu, rtugate};

const KEYS: &str =
    "certificate = 'tls/server.pem'\nkey = 'tls/server.key'\nclient_ca = 'tls/ca.pem'\ncrl = 'tls/crl.pem'";

fn command(site: &Site, line: &str) -> std::process::Command {
    let mut command = rtugate();
    command.current_dir(site.folder.path()).args(line.split(' '));
    command
}

fn run(site: &Site, line: &str) -> (i32, String) {
    let (status, output, errors) = outcome(&mut command(site, line));
    (status, output + &errors)
}

fn read_as(client: &str, gateway: &Gateway) -> String {
    format!("read 1 --start 0 --gateway {} --tls tls --client {client}", gateway.address)
}

#[test]
fn three_commands_lead_from_nothing_to_a_secure_read() {
    let site = Site::unplugged();
    assert_eq!(run(&site, "certificate tls").0, 0);
    let demo = Process::spawn(&mut command(&site, "demo --tls tls --listen 127.0.0.1:0 --http 127.0.0.1:0"));
    let read = format!("read 1 --demo --gateway {}", demo.address_of("demo"));
    eventually("a reading", || run(&site, &format!("{read} --tls tls")).1.contains("voltage").then_some(()));
    assert!(matches!(run(&site, &read), (1, error) if error.contains("--tls")));
    for key in ["ca.key", "server.key", "client.key"] {
        assert_eq!(site.folder.path().join("tls").join(key).metadata().unwrap().permissions().mode() & 0o777, 0o600);
    }
}

#[test]
fn no_certificate_is_replaced_unasked_and_a_renewal_keeps_what_it_had() {
    let site = Site::unplugged();
    run(&site, "certificate --host gateway.example --client bms --role viewer");
    let files = || {
        ["ca.key", "server.key", "server.pem", "bms.key"]
            .map(|name| std::fs::read(site.folder.path().join("tls").join(name)).unwrap())
    };
    let before = files();
    for line in [
        "certificate",
        "certificate --client bms",
        "certificate --host 192.0.2.1",
        "certificate --revoke nobody",
        "certificate --renew --client nobody",
    ] {
        assert_eq!((run(&site, line).0, &files()), (1, &before), "{line}");
    }
    let (_, told) = run(&site, "certificate --renew --host 192.0.2.1");
    assert!(told.contains("gateway.example") && told.contains("192.0.2.1") && files()[..2] == before[..2], "{told}");
    std::fs::remove_file(site.folder.path().join("tls/bms.pem")).unwrap();
    assert!(run(&site, "certificate --renew --client bms").1.contains("viewer"));
}

#[test]
fn a_role_is_heeded_and_a_reload_drops_only_the_master_that_was_revoked() {
    let site = Site::with(&["1=generic"]);
    for line in ["certificate --client kept", "certificate --client revoked", "certificate --client guest --role guest"]
    {
        assert_eq!(run(&site, line).0, 0);
    }
    let gateway = site.start(&format!("{KEYS}\nread_roles = ['operator']"), "");
    assert!(matches!(run(&site, &read_as("guest", &gateway)), (1, error) if error.contains("0x01")));
    let mut masters = ["kept", "revoked"].map(|name| SecureMaster::connect(&site, &gateway, name));
    assert_eq!(masters.each_mut().map(SecureMaster::is_answered), [true, true]);
    run(&site, "certificate --revoke revoked");
    gateway.process.signal(Signal::HUP);
    assert!(gateway.process.wait_for("closed a connection").contains("has been revoked"));
    assert_eq!(masters.each_mut().map(SecureMaster::is_answered), [true, false]);
    assert!(matches!(run(&site, &read_as("revoked", &gateway)), (1, error) if error.contains("refused this client")));
}

#[test]
fn connections_without_a_certificate_displace_nobody() {
    let site = Site::with(&["1=generic"]);
    run(&site, "certificate");
    let gateway = site.start(&format!("{KEYS}\nmax_connections = 1"), "");
    let mut master = SecureMaster::connect(&site, &gateway, "client");
    assert!(master.is_answered());
    let mut strangers = [(); 3].map(|()| gateway.master());
    strangers[0].expect_close();
    strangers[2].0.write_all(&frame(1, 1, &read_pdu(0, 1))).unwrap();
    gateway.process.wait_for("it does not speak TLS");
    assert!(master.is_answered());
}

#[test]
fn a_record_that_is_left_half_sent_ends_the_connection() {
    let site = Site::with(&["1=generic"]);
    run(&site, "certificate");
    let gateway = site.start(KEYS, "");
    let mut master = SecureMaster::connect(&site, &gateway, "client");
    assert!(master.is_answered());
    master.0.sock.write_all(&[0x17, 3, 3, 0, 40, 0]).unwrap();
    RawMaster(master.0.sock).expect_close();
}

#[test]
fn a_missing_key_stops_check_and_run_but_not_a_client() {
    let site = Site::with(&["1=generic"]);
    run(&site, "certificate --days 20");
    let gateway = site.start(KEYS, "");
    gateway.process.wait_for("expires on");
    std::fs::remove_file(site.folder.path().join("tls/server.key")).unwrap();
    for line in ["check -c rtugate.toml", "run -c rtugate.toml"] {
        assert!(matches!(run(&site, line), (78, error) if error.contains("line 5, listen.main.key")));
    }
    assert_eq!(run(&site, &format!("{} -c rtugate.toml", read_as("client", &gateway))).0, 0);
}

/// A connection that stays open.
struct SecureMaster(rustls::StreamOwned<rustls::ClientConnection, TcpStream>);

impl SecureMaster {
    fn connect(site: &Site, gateway: &Gateway, name: &str) -> Self {
        use rustls::pki_types::pem::PemObject;
        use rustls::pki_types::{CertificateDer, PrivateKeyDer};
        let file = |name: &str| site.folder.path().join("tls").join(name);
        let mut roots = rustls::RootCertStore::empty();
        roots.add(CertificateDer::from_pem_file(file("ca.pem")).unwrap()).unwrap();
        let chain = vec![CertificateDer::from_pem_file(file(&format!("{name}.pem"))).unwrap()];
        let key = PrivateKeyDer::from_pem_file(file(&format!("{name}.key"))).unwrap();
        #[allow(deprecated, reason = "the program has only this provider")]
        let config = rustls::ClientConfig::builder_with_provider(rustls::crypto::ring::default_provider().into());
        let config = config.with_safe_default_protocol_versions().unwrap().with_root_certificates(roots);
        let config = config.with_client_auth_cert(chain, key).unwrap();
        let connection = rustls::ClientConnection::new(config.into(), gateway.address.ip().into()).unwrap();
        Self(rustls::StreamOwned::new(connection, gateway.master().0))
    }

    fn is_answered(&mut self) -> bool {
        let mut reply = [0; 11];
        let asked = self.0.write_all(&frame(1, 1, &read_pdu(0, 1)));
        asked.and_then(|()| std::io::Read::read_exact(&mut self.0, &mut reply)).is_ok() && reply[7] == 3
    }
}
