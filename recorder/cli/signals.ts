/**
 * Aborts on SIGINT or SIGTERM. Later ones are ignored for a moment, since `npm` and `timeout` pass on a signal that
 * the terminal has already delivered; after that, one ends the process at once.
 */
export function stopSignal(): AbortController {
  const controller = new AbortController();
  let firstMs: number | undefined;
  const onSignal = (name: NodeJS.Signals): void => {
    firstMs ??= performance.now();
    controller.abort();
    if (performance.now() - firstMs < 1000) return;
    process.off(name, onSignal);
    process.kill(process.pid, name);
  };
  process.on('SIGINT', onSignal).on('SIGTERM', onSignal);
  return controller;
}
