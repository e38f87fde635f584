/** Supplemental enhancement information, which H.264 (7.3.2.3) and H.265 (7.3.5) lay out alike. */
import type { Span } from '../io/span.js';

const RECOVERY_POINT = 6;

/** Whether any message is a recovery point. `body` is an SEI unit after its header, and may be cut short. */
export function hasRecoveryPoint(body: Span): boolean {
  let field: 'type' | 'size' | 'payload' = 'type';
  let [value, zeros] = [0, 0];
  for (let at = 0; at < body.length; at++) {
    const byte = body.u8(at);
    const isEscape = zeros >= 2 && byte === 3;
    zeros = byte === 0 ? zeros + 1 : 0;
    if (isEscape) continue;
    if (field === 'payload') {
      if (--value === 0) field = 'type';
      continue;
    }
    value += byte;
    if (byte === 0xff) continue;
    if (field === 'size') field = value > 0 ? 'payload' : 'type';
    else if (value === RECOVERY_POINT) return true;
    else [field, value] = ['size', 0];
  }
  return false;
}
