const two = (value: number): string => `${value}`.padStart(2, '0');

export function clock(timeMs: number): string {
  const seconds = Math.round(timeMs / 1000);
  const [hours, minutes] = [Math.floor(seconds / 3600), Math.floor(seconds / 60) % 60];
  return `${hours ? `${hours}:${two(minutes)}` : minutes}:${two(seconds % 60)}`;
}

/** In the browser's time zone. */
export function dateTime(time: string | number): string {
  const date = new Date(time);
  const day = `${date.getFullYear()}‑${two(date.getMonth() + 1)}‑${two(date.getDate())}`;
  return `${day} ${two(date.getHours())}:${two(date.getMinutes())}:${two(date.getSeconds())}`;
}

export function scaled(value: number, unit: string): string {
  const power = Math.min(4, Math.max(0, Math.floor(Math.log10(value) / 3)));
  return `${Number((value / 1000 ** power).toPrecision(3))}\u00a0${['', 'k', 'M', 'G', 'T'][power]}${unit}`;
}

export const ssrcName = (ssrc: number): string => `SSRC 0x${ssrc.toString(16).padStart(8, '0')}`;

export function lossPercent(lost: number, packets: number): number {
  return lost > 0 ? (100 * lost) / (lost + packets) : 0;
}

export function lossText(lost: number, packets: number): string {
  return lost > 0 ? `${lost}\u00a0(${lossPercent(lost, packets).toFixed(1)}%)` : '0';
}
