import { once } from 'node:events';
import { isIP, connect as plainSocket, type Socket } from 'node:net';
import { type TLSSocket, connect as tlsSocket } from 'node:tls';
import { networkError } from '../net/interfaces.js';
import { isSecure, shownUrl } from './address.js';

/** Connects to a URL's host. With a `fingerprint`, that certificate is trusted and no other. */
export async function connectTo(
  url: string,
  fingerprint: string | undefined,
  timeoutMs: number,
  signal: AbortSignal,
): Promise<Socket> {
  const { hostname, port: named } = new URL(url);
  const isTls = isSecure(url);
  const [host, port] = [hostname.replace(/^\[|\]$/g, ''), Number(named) || (isTls ? 322 : 554)];
  const socket = isTls
    ? tlsSocket({ host, port, rejectUnauthorized: false, ...(!isIP(host) && { servername: host }) })
    : plainSocket({ host, port });
  const timer = setTimeout(() => socket.destroy(new Error('no answer came')), timeoutMs);
  try {
    await once(socket, isTls ? 'secureConnect' : 'connect', { signal });
    if (isTls) checkCertificate(socket as TLSSocket, fingerprint);
  } catch (error) {
    socket.on('error', () => {}).destroy();
    throw networkError(`connect to ${shownUrl(url)}`, error);
  } finally {
    clearTimeout(timer);
  }
  return socket.setNoDelay();
}

/**
 * Runs before any request is sent. The error includes the fingerprint, since most cameras have a self-signed
 * certificate.
 */
function checkCertificate(socket: TLSSocket, fingerprint: string | undefined): void {
  const actual = socket.getPeerCertificate().fingerprint256?.replaceAll(':', '').toLowerCase();
  if (fingerprint === undefined ? socket.authorized : actual === fingerprint) return;
  const cause = fingerprint === undefined ? `is not trusted (${socket.authorizationError})` : 'is not the one expected';
  throw new Error(`its certificate ${cause}; if it is the right one, set the fingerprint to ${actual}`);
}
