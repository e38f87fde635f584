/** The Transport header (RFC 2326, 12.39). */

export interface Transport {
  /** In upper case, such as `RTP/AVP/TCP`. */
  protocol: string;
  /** By lower-case name. One that has no value has the empty string. */
  parameters: Map<string, string>;
}

/** In the order of preference. */
export function parseTransports(header: string | undefined): Transport[] {
  return (header ?? '').split(/[,\n]/).map((choice) => {
    const [protocol = '', ...rest] = choice.split(';').map((part) => part.trim());
    const pairs = rest
      .map((part) => part.split('='))
      .map(([name = '', value = '']) => [name.trim().toLowerCase(), value.replace(/["\s]/g, '')] as const);
    return { protocol: protocol.toUpperCase(), parameters: new Map(pairs) };
  });
}

/** Ports or channels for RTP and RTCP, from `a-b` or from `a` alone. */
export function pairOf({ parameters }: Transport, name: string, min = 1, max = 65_535): [number, number] | undefined {
  const [, first, second = Number(first) + 1] = /^(\d+)(?:-(\d+))?$/.exec(parameters.get(name) ?? '') ?? [];
  const pair: [number, number] = [Number(first), Number(second)];
  return pair.every((value) => value >= min && value <= max) ? pair : undefined;
}
