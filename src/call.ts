/** What a recording knows of its phone call. It is part of the public report, so it imports nothing. */

export interface Party {
  /** The user part of its URI, which is usually a phone number or an extension. */
  number: string | null;
  /** Its display name. */
  name: string | null;
  /** With no password and no parameters. */
  uri: string | null;
}

export interface CallEvent {
  /** From the Unix epoch, as all of a call's times are. */
  timeMs: number;
  /** `pause` and `unpause` are the recorder's own, and `digits` marks key presses that were left out. */
  kind: 'hold' | 'resume' | 'transfer' | 'pause' | 'unpause' | 'digits';
  /** Who did it, or to whom the call went. It may be empty. */
  text: string;
}

export interface Call {
  /** The Call-ID. */
  id: string;
  /** With SIPREC, `id` is that of the recording session. This is the call's own, if the metadata gives it. */
  sessionId?: string;
  /** The caller, the callee, and then whoever joins or takes over. */
  parties: Party[];
  startedMs: number;
  answeredMs: number | null;
  endedMs: number | null;
  /** Such as `the caller hung up`, `486 Busy Here` or `its media stopped`. */
  endReason: string | null;
  events: CallEvent[];
}

/** `Alice (1001)`, or as much of that as is known. `place` is the party's place in its call. */
export function partyLabel(party: Party | undefined, place: number): string {
  const { name, number, uri } = party ?? {};
  if (name && number && name !== number) return `${name} (${number})`;
  return name ?? number ?? uri ?? ['Caller', 'Callee'][place] ?? `Party ${place + 1}`;
}

export function callEventText({ kind, text }: CallEvent): string {
  const [what, link] = EVENT_WORDS[kind];
  return text ? `${what}${link} ${text}` : what;
}

const EVENT_WORDS: Record<CallEvent['kind'], [what: string, link: string]> = {
  hold: ['Put on hold', ' by'],
  resume: ['Resumed', ' by'],
  transfer: ['Transferred', ' to'],
  pause: ['Recording paused', ':'],
  unpause: ['Recording resumed', ':'],
  digits: ['Key presses left out', ':'],
};
