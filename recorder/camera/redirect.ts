import { AsfrecError } from '../../src/errors.js';
import { resolveUrl } from '../../src/rtsp/control-url.js';
import { type CameraAddress, isSecure, parseCameraUrl, shownUrl } from './address.js';

const MAX_REDIRECTS = 5;

/** A server's word that the presentation is somewhere else (RFC 2326, 10.10 and 11.2). */
export class Redirect extends AsfrecError {
  readonly #from: CameraAddress;
  #location: string;

  constructor(from: CameraAddress, location: string) {
    super('NETWORK', `${shownUrl(from.url)}: it redirects`);
    this.#from = from;
    this.#location = location.split('\n')[0] as string;
  }

  /** A redirected SETUP may name the track's new URL, and what must be described is its presentation. */
  dropSuffix(control: string): void {
    if (control && this.#location.endsWith(`/${control}`))
      this.#location = this.#location.slice(0, -control.length - 1);
  }

  /**
   * Where to connect next. `named` is the address that the user gave, whose credentials go to no other host. `count` is
   * the number of this redirect, from 1.
   */
  target(named: CameraAddress, count: number): CameraAddress {
    const refusal = (detail: string): Error => new AsfrecError('NETWORK', `${this.message} ${detail}`);
    if (count > MAX_REDIRECTS) throw refusal(`more than ${MAX_REDIRECTS} times`);
    let next: CameraAddress;
    try {
      next = parseCameraUrl(resolveUrl(this.#from.url, this.#location));
    } catch {
      throw refusal('to something that is not an RTSP URL');
    }
    const { host, hostname } = new URL(next.url);
    if (isSecure(this.#from.url) && !isSecure(next.url))
      throw refusal(`to plain rtsp://${host}, which is refused because the media would not be encrypted`);
    if (hostname.toLowerCase() === new URL(named.url).hostname.toLowerCase())
      return named.user === undefined ? next : { ...named, url: next.url };
    // A Location may have credentials of its own, but not an echo of the user's.
    const isEcho = next.password === named.password;
    return { ...next, ...(isEcho && { user: undefined, password: undefined }), isForeign: true };
  }
}
