/** The value of `--payload`: an `a=rtpmap` and an `a=fmtp` in one word. */
import type { PayloadFormat } from './payload-format.js';

export interface PayloadOption {
  /** Of the one session that it is for. */
  port: number | undefined;
  format: Omit<PayloadFormat, 'media'>;
}

export const PAYLOAD_SYNTAX = '[PORT:]TYPE=NAME/RATE[/CHANNELS][;PARAMETERS], such as 96=H264/90000';
export const MAX_PAYLOAD_OPTIONS = 128;

const PATTERN = /^(?:(\d{1,5}):)?(\d{1,3})=([\w.+-]{1,64})\/(\d{1,9})(?:\/(\d{1,3}))?(?:[; ]([ -~]{0,4096}))?$/;

export function parsePayloadOption(text: string): PayloadOption | undefined {
  const [, port, type, name, rate, count, parameters = ''] = PATTERN.exec(text.trim()) ?? [];
  const [payloadType, clockRateHz, channels] = [Number(type), Number(rate), count ? Number(count) : undefined];
  if (!name || payloadType > 127 || clockRateHz === 0 || Number(port) > 65_535) return undefined;
  if (channels !== undefined && (channels === 0 || channels > 255)) return undefined;
  return {
    port: port ? Number(port) : undefined,
    format: { payloadType, encoding: name.toUpperCase(), clockRateHz, channels, parameters: parameters.trim() },
  };
}
