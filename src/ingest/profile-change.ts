import type { SrtpReceiver } from '../srtp/receiver.js';

/** How long after a change the old profile's packets are still expected. */
const UNDER_WAY_US = 1e6;

/** A session that has gone from RTP to SRTP, or back. Its sender learns of that later than we do. */
export class ProfileChange {
  isOver = false;
  readonly #srtp: SrtpReceiver;
  readonly #isToSrtp: boolean;
  #untilUs: number | undefined;

  /** `srtp` is that of the profile that has keys, whether it is the old or the new. */
  constructor(srtp: SrtpReceiver, isToSrtp: boolean) {
    this.#srtp = srtp;
    this.#isToSrtp = isToSrtp;
  }

  /** As `SrtpReceiver.rtp`, but a packet that is not authentic counts as plain until the sender has turned to SRTP. */
  rtp(bytes: Uint8Array, arrivalUs: number): Uint8Array | undefined {
    const plain = this.#srtp.rtp(bytes);
    this.#untilUs ??= arrivalUs + UNDER_WAY_US;
    this.isOver = arrivalUs >= this.#untilUs || (this.#isToSrtp && plain !== undefined);
    return plain ?? (this.isOver && this.#isToSrtp ? undefined : bytes);
  }
}
