/** The calls that are being recorded, for the Live view. */
import type { CallStatus } from '../../calls/status.js';
import { poll } from '../cluster/poll.js';
import { box, card, errorLine, muted, quoted, table } from '../dom.js';
import { dateTime, lossText } from '../format.js';
import { partyName } from './parties.js';

const MAX_ROWS = 50;

function rowOf({ parties, startedAt, paused, error, packets, lost }: CallStatus): (Node | string)[] {
  return [
    ...[0, 1].map((index) => box('party', quoted(partyName(parties[index])))),
    dateTime(startedAt),
    error ?? (paused ? 'paused' : packets > 0 ? 'recording' : 'no packets yet'),
    packets.toLocaleString('en'),
    lossText(lost, packets),
  ];
}

/** It is hidden while there is no call. */
export function callsInProgress(signal: AbortSignal): HTMLElement {
  const [count, problem] = [muted(), errorLine()];
  const list = table('Calls', ['Caller', 'Callee', 'Start', 'State', 'Packets', 'Lost']);
  const element = card('Calls in progress', count, problem, list.element);
  element.hidden = true;
  void poll<{ calls: CallStatus[] }>('api/calls', problem, signal, ({ calls }) => {
    element.hidden = calls.length === 0;
    count.textContent = calls.length > MAX_ROWS ? `The latest ${MAX_ROWS} of ${calls.length.toLocaleString('en')}` : '';
    list.fill(calls.slice(-MAX_ROWS).reverse().map(rowOf));
  });
  return element;
}
