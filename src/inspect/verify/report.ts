/** What `verify --json` prints. */
export interface VerifyReport {
  /** False if any damage was found. */
  ok: boolean;
  /** `live` is a `.part` file. */
  format: 'live' | 'draft' | 'playable';
  bytes: number;
  /** `lost` if it was written with checksums that cannot be found. With `none`, only its structure is checked. */
  checksums: 'present' | 'lost' | 'none';
  parityBytes: number;
  /** The longest burst of damage that its parity always mends. */
  burstBytes: number;
  damage: DamagedSpan[];
  /** Whether `--repair` can write the file as it was. */
  repairable: boolean;
  /** The stored RTP and RTCP packets that can be read, or null if it does not replay. */
  packets: number | null;
  /** Of the packets and their times, and the same in every format. Null if any of them cannot be read. */
  sha256: string | null;
  warnings: string[];
}

export interface DamagedSpan {
  /** In bytes from the start of the file. The end is exclusive. */
  start: number;
  end: number;
  part: 'header' | 'data' | 'replay map' | 'checksums' | 'parity' | 'index' | 'end';
  /** The time between the sound packets on either side, or null if the span holds no packets. */
  startMs: number | null;
  endMs: number | null;
  cause: string;
}
