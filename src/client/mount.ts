import { show } from '../base/arguments.ts';
import { WebApplicationError } from '../base/errors.ts';
import { type HeaderMap, sameName } from '../headers/header-map.ts';
import { endAt, trimBlanks } from '../headers/list.ts';
import type { Response } from '../message/response.ts';

/** Segments of what a URI's path may hold, less the `;` that would end a cookie's `Path`. */
const PREFIX = /^(?:\/(?:[\w.~!$&'()*+,=:@-]|%[\da-f]{2})+)*\/?$/i;
/** A `.` or `..` to any server: some decode a slash first, take a backslash for one, or cut at a `;` or `#`. */
const DOT_SEGMENT = /(?:[/\\]|%2f|%5c)(?:\.|%2e){1,2}(?:$|[/\\;#]|%2f|%5c)/i;
const WITH_AUTHORITY = /^(https?:)?[/\\]{2,}([^/\\?#]*)(.*)$/is;
/** Browsers drop tabs, and take a backslash for a slash. */
const READ_AS_HOST = /^\/\t*[/\\]/;

/** The delay and all else that a browser passes over, with any quote, and then the rest. */
const REFRESH = /^([ \t]*[\d.]*[ \t;,]*(?:url[ \t]*=[ \t]*)?)(["']?)[ \t]*(.*)/i;
/** A link's target, or a parameter that holds URIs. Any other quoted string is matched only to pass over it. */
const IN_LINK = /(?<=<)([^<>]+)|(;[ \t]*(?:anchor|imagesrcset)[ \t]*=[ \t]*)("[^"\\]*"|[^;,"]*)|"(?:[^"\\]|\\.)*"?/gi;

const HOST_COOKIE = /^[ \t]*__Host-/i;
const COOKIE_PATH = /(;[ \t]*path[ \t]*=[ \t]*)(\/[^;]*)/gi;
const COOKIE_DOMAIN = /;[ \t]*domain[ \t]*=([^;]*)/gi;

/** An origin that is served under a prefix: it maps paths on the way in, and what names them on the way out. */
export class Mount {
  /** With no slash at its end, and so empty for the root. */
  readonly #prefix: string;
  readonly #origin: URL;
  readonly #host: string | undefined;

  /** @param host - A `Host` that is sent in place of the origin's, and by which the origin will name itself. */
  constructor(mount: string, origin: URL, host?: string) {
    if (typeof mount !== 'string' || mount === '' || !PREFIX.test(mount) || DOT_SEGMENT.test(mount)) {
      throw new TypeError(
        `mount must be a percent-encoded path such as '/app', with no query, ';', empty segment or dot segment, ` +
          `not ${show(mount)}.`,
      );
    }
    this.#prefix = mount.endsWith('/') ? mount.slice(0, -1) : mount;
    this.#origin = origin;
    this.#host = host;
  }

  /** The origin's own target for the `target` of a request. */
  targetFor(target: string): string {
    const prefix = this.#prefix;
    const path = target.slice(0, endAt('?', target));
    if (DOT_SEGMENT.test(path)) throw new WebApplicationError(400, 'The path must not have a "." or ".." segment.');
    if (prefix === '') return target;
    if (path === prefix) return `/${target.slice(prefix.length)}`;
    if (path.startsWith(`${prefix}/`)) return target.slice(prefix.length);
    throw new WebApplicationError(404, 'Nothing is served at this path.', { advice: `It is not under ${prefix}.` });
  }

  /** A function that passes an answer on to `next`, after {@link rewrite}. */
  rewriting(next: (answer: Response) => void): (answer: Response) => void {
    return (answer) => {
      this.rewrite(answer.headers);
      next(answer);
    };
  }

  /** Moves the locations, links and cookies of an answer under the prefix. Every field keeps its place and spelling. */
  rewrite(headers: HeaderMap): void {
    const fields: string[] = [];
    for (const [name, value] of headers) {
      if (sameName(name, 'location') || sameName(name, 'content-location')) fields.push(name, this.#location(value));
      else if (sameName(name, 'set-cookie')) fields.push(name, this.#cookie(value));
      else if (sameName(name, 'refresh')) fields.push(name, this.#refresh(value));
      else if (sameName(name, 'link')) fields.push(name, this.#links(value));
      else fields.push(name, value);
    }
    headers.fields = fields;
  }

  #location(uri: string): string {
    const isRooted = uri.startsWith('/') && !uri.startsWith('//');
    return this.#ownUri(uri) ?? (isRooted ? this.#underPrefix(uri) : uri);
  }

  #refresh(value: string): string {
    const [, start = '', quote = '', rest = ''] = REFRESH.exec(value)!;
    const end = quote === '' ? rest.length : endAt(quote, rest);
    const uri = this.#ownUri(rest.slice(0, end));
    if (uri === undefined) return value;
    // An apostrophe in the prefix would end the quotes, which a URI can do without.
    return uri.includes(quote) ? start + uri : start + quote + uri + rest.slice(end);
  }

  #links(value: string): string {
    const map = (uri: string): string => this.#ownUri(uri) ?? uri;
    return value.replace(IN_LINK, (match, target?: string, parameter?: string, uris?: string) => {
      if (target !== undefined) return target.replace(/[^ \t]+/, map);
      return parameter === undefined ? match : parameter + uris!.replace(/[^ \t",]+/g, map);
    });
  }

  /** The place of `uri` under the prefix, if it names the origin's host. */
  #ownUri(uri: string): string | undefined {
    const [, scheme = this.#origin.protocol, authority, rest = ''] = WITH_AUTHORITY.exec(uri) ?? [];
    if (authority === undefined || !this.#isOwn(`${scheme}//${authority}`)) return undefined;
    return this.#underPrefix(rest.startsWith('/') ? rest : `/${rest.replace(/^\\/, '')}`);
  }

  #underPrefix(rooted: string): string {
    const mounted = this.#prefix + withoutDotSegments(rooted);
    // The dot changes nothing of the path, and keeps its first segment from being taken for a host.
    return READ_AS_HOST.test(mounted) ? `/.${mounted}` : mounted;
  }

  #isOwn(named: string): boolean {
    // Not URL.canParse, which on Node 20 and 22 misreads text outside ASCII once the call is optimised.
    const url = URL.parse(named);
    if (url === null) return false;
    const { origin, protocol, host } = url;
    // A redirect to the same name under another scheme must keep that scheme, or it would never end.
    return origin === this.#origin.origin || (protocol === this.#origin.protocol && sameName(host, this.#host ?? ''));
  }

  #cookie(cookie: string): string {
    const hostOnly = cookie.replace(COOKIE_DOMAIN, (attribute, domain: string) =>
      this.#isOwnDomain(domain) ? '' : attribute,
    );
    // A browser refuses a __Host- cookie whose path is not the root.
    if (this.#prefix === '' || HOST_COOKIE.test(cookie)) return hostOnly;
    return hostOnly.replace(COOKIE_PATH, (_, start: string, path: string) => {
      // With a slash at its end, the cookie would not be sent for the prefix itself.
      const isRoot = trimBlanks(path) === '/';
      return start + this.#prefix + (isRoot ? path.slice(1) : path);
    });
  }

  #isOwnDomain(domain: string): boolean {
    return sameName(trimBlanks(domain).replace(/^\./, ''), this.#origin.hostname);
  }
}

/** Resolves dot segments as a browser would, but before there is a prefix for them to climb out of. */
function withoutDotSegments(uri: string): string {
  const end = Math.min(endAt('?', uri), endAt('#', uri));
  const path = uri.slice(0, end).replaceAll('\t', '');
  if (!DOT_SEGMENT.test(path)) return uri;
  const segments = path.split(/[/\\]/).slice(1);
  const kept: string[] = [];
  for (const [index, segment] of segments.entries()) {
    const dots = segment.replace(/%2e/gi, '.');
    if (dots === '..') kept.pop();
    if (dots !== '.' && dots !== '..') kept.push(segment);
    else if (index === segments.length - 1) kept.push('');
  }
  return `/${kept.join('/')}${uri.slice(end)}`;
}
