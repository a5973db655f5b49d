import { BlockList, isIP, isIPv4, isIPv6, SocketAddress } from 'node:net';
import { show } from '../base/arguments.ts';
import { trimBlanks } from '../headers/list.ts';

const RANGE = /^([^/%]+)(?:\/(\d{1,3}))?$/;
const WITH_PORT = /^(?:([\d.]+):\d{1,5}|\[([^\]]*:[^\]]*)\](?::\d{1,5})?)$/;
const MAPPED_PREFIX = '::ffff:';

/** The proxies that `trustProxy` names. */
export class TrustedProxies {
  /** Whether every peer of a listener on a unix socket is one. */
  readonly hasUnix: boolean;
  readonly #ranges = new BlockList();

  constructor(entries: readonly string[]) {
    const given: unknown = entries;
    if (!Array.isArray(given)) throw wrongEntry(given);
    this.hasUnix = entries.includes('unix');
    for (const entry of entries) if (entry !== 'unix') this.#add(entry);
  }

  has(address: string | undefined): boolean {
    return address !== undefined && this.#ranges.check(address, familyOf(address));
  }

  /** The client that a trusted peer speaks for. Each proxy appends its own peer, so only the end can be believed. */
  clientIn(forwardedFor: string): string | undefined {
    let address: string | undefined;
    for (const entry of forwardedFor.split(',').reverse()) {
      address = plainAddress(trimBlanks(entry));
      if (!this.has(address)) break;
    }
    return address;
  }

  #add(entry: unknown): void {
    const [, address = '', prefix] = (typeof entry === 'string' && RANGE.exec(entry)) || [];
    const bits = isIPv4(address) ? 32 : 128;
    if (isIP(address) === 0 || Number(prefix) > bits) throw wrongEntry(entry);
    this.#ranges.addSubnet(address, Number(prefix ?? bits), familyOf(address));
  }
}

/** The IP address in `text`, in its one usual spelling: with no port, no zone and no `::ffff:`. */
export function plainAddress(text: string): string | undefined {
  const match = WITH_PORT.exec(text);
  const address = match?.[1] ?? match?.[2] ?? text;
  if (isIPv4(address)) return address;
  if (!isIPv6(address)) return undefined;
  const usual = new SocketAddress({ address: address.split('%')[0]!, family: 'ipv6' }).address;
  const mapped = usual.slice(MAPPED_PREFIX.length);
  return usual.startsWith(MAPPED_PREFIX) && isIPv4(mapped) ? mapped : usual;
}

function familyOf(address: string): 'ipv4' | 'ipv6' {
  return address.includes(':') ? 'ipv6' : 'ipv4';
}

function wrongEntry(entry: unknown): TypeError {
  return new TypeError(`trustProxy must be an array of IP addresses, CIDR ranges and 'unix', not ${show(entry)}.`);
}
