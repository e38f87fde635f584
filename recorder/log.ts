/** Where a recording reports to: a terminal for `record`, structured logs for the daemon. */
export interface Log {
  info(message: string): void;
  warn(message: string): void;
}
