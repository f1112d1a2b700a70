"""The channels of opendnp3. Each function gives one that makes the channel with a manager."""

import opendnp3 as dnp3

QUIET = dnp3.LogLevels.none()


def _retry():
    pause = dnp3.TimeDuration.Milliseconds(10)
    retry = dnp3.ChannelRetry(pause, pause)
    retry.reconnectDelay = pause
    return retry


def connect(host, port):
    return lambda manager: manager.AddTCPClient(host, QUIET, _retry(), [dnp3.IPEndpoint(host, port)], "0.0.0.0", None)


def listen(host, port):
    mode = dnp3.ServerAcceptMode.CloseExisting
    return lambda manager: manager.AddTCPServer(host, QUIET, mode, dnp3.IPEndpoint(host, port), None)


def udp(local, remote):
    ends = dnp3.IPEndpoint(*local), dnp3.IPEndpoint(*remote)
    return lambda manager: manager.AddUDPChannel("udp", QUIET, _retry(), *ends, None)


def serial(path):
    settings = dnp3.SerialSettings()
    settings.deviceName = path
    return lambda manager: manager.AddSerial("serial", QUIET, _retry(), settings, None)


def connect_tls(host, port, certificate, authority):
    tls, ends = dnp3.TLSConfig(str(authority), str(certificate), str(certificate)), [dnp3.IPEndpoint(host, port)]
    return lambda manager: manager.AddTLSClient(host, QUIET, _retry(), ends, "0.0.0.0", tls, None)


def listen_tls(host, port, certificate, authority):
    tls, mode = dnp3.TLSConfig(str(authority), str(certificate), str(certificate)), dnp3.ServerAcceptMode.CloseExisting
    return lambda manager: manager.AddTLSServer(host, QUIET, mode, dnp3.IPEndpoint(host, port), tls, None)
