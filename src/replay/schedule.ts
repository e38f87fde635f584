export interface Clock {
  nowUs(): number;
  /** May return early, as when `signal` aborts. */
  sleep(durationUs: number, signal: AbortSignal): Promise<void>;
}

export interface PlayOptions<Packet> {
  speed: number;
  clock: Clock;
  signal: AbortSignal;
  /** Returns a promise to delay the next packet when the receiver is not keeping up. */
  send(packet: Packet): Promise<void> | undefined;
}

/** A packet this close to its time is sent rather than slept for: timers are no finer. */
const EARLY_US = 500;
/** When behind, how many packets go out before the rest of the program gets a turn. */
const BURST_PACKETS = 256;

/** Sends each packet at its time. Every deadline counts from the first packet, so lateness never adds up. */
export async function play<Packet extends { timeUs: number }>(
  packets: AsyncIterable<Packet[]>,
  { speed, clock, signal, send }: PlayOptions<Packet>,
): Promise<void> {
  let zeroUs: number | undefined;
  let burst = 0;
  for await (const batch of readAhead(packets)) {
    for (const packet of batch) {
      zeroUs ??= clock.nowUs() - packet.timeUs / speed;
      const dueUs = zeroUs + packet.timeUs / speed;
      while (!signal.aborted && (dueUs - clock.nowUs() > EARLY_US || burst >= BURST_PACKETS)) {
        burst = 0;
        await clock.sleep(dueUs - clock.nowUs(), signal);
      }
      if (signal.aborted) return;
      burst++;
      const wait = send(packet);
      if (wait) await wait;
    }
  }
}

/** Fetches the next batch while this one is being sent, so that reading does not fall between two packets. */
async function* readAhead<T>(packets: AsyncIterable<T>): AsyncIterable<T> {
  const iterator = packets[Symbol.asyncIterator]();
  let next = iterator.next();
  try {
    for (let result = await next; !result.done; result = await next) {
      next = iterator.next();
      next.catch(() => {});
      yield result.value;
    }
  } finally {
    await iterator.return?.();
  }
}
