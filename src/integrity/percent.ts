/** How much parity a file gets, as a share of its size. */
export const MIN_PARITY_PERCENT = 0.1;

export const PARITY_SYNTAX: string = `a share of the file such as 5%, from ${MIN_PARITY_PERCENT}% to 100%, or 0% for none`;

/** A fraction needs its percent sign, since 0.5 could also mean half. */
export function parseParityPercent(text: string): number | undefined {
  if (!/^(\d{1,3}|\d{1,3}(\.\d{1,6})? ?%)$/.test(text.trim())) return undefined;
  const percent = Number.parseFloat(text);
  return percent === 0 || (percent >= MIN_PARITY_PERCENT && percent <= 100) ? percent : undefined;
}
