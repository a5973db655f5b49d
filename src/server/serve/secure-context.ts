import { createHash, createPrivateKey, X509Certificate } from 'node:crypto';
import { createSecureContext, type SecureContextOptions, type TlsOptions } from 'node:tls';
import { isDeepStrictEqual } from 'node:util';
import { show } from '../../base/arguments.ts';
import { messageOf } from '../../base/errors.ts';

/** Node takes an empty one of these for none. Without `ca` it would believe every public authority. */
const PEMS = ['key', 'cert', 'pfx', 'ca'];
/** What Node can change on a server that listens. It ignores any other option. */
const CHANGEABLE = new Set([
  ...[...PEMS, 'crl', 'passphrase', 'ciphers', 'sigalgs', 'ecdhCurve', 'dhparam', 'honorCipherOrder'],
  ...['minVersion', 'maxVersion', 'secureProtocol', 'secureOptions', 'sessionIdContext', 'sessionTimeout'],
  ...['ticketKeys', 'clientCertEngine', 'privateKeyEngine', 'privateKeyIdentifier'],
]);

/** `present` with `changes` on top. It throws where Node would accept them, and then fail or ignore them. */
export function changedTls(present: TlsOptions, changes: SecureContextOptions): TlsOptions {
  if (typeof changes !== 'object' || changes === null) {
    throw new TypeError(`setSecureContext() takes options such as key and cert, not ${show(changes)}.`);
  }
  const next: TlsOptions & Record<string, unknown> = { ...present };
  // These are two ways to give one identity.
  if (changes.pfx !== undefined) next.key = next.cert = undefined;
  else if (changes.cert !== undefined) next.pfx = undefined;
  for (const [name, value] of Object.entries(changes) as [string, unknown][]) {
    if (value === undefined || isDeepStrictEqual(value, next[name])) continue;
    if (!CHANGEABLE.has(name)) throw new TypeError(`setSecureContext() cannot change ${name}. Start another server.`);
    if (PEMS.includes(name) && isEmpty(value)) throw new TypeError(`${name} must not be empty.`);
    next[name] = value;
  }
  createSecureContext(next);
  checkIdentity(next);
  if (changes.ca !== undefined) for (const pem of [changes.ca].flat()) certificateIn('ca', pem);
  if (next.minVersion! > next.maxVersion!) throw new TypeError('minVersion must not be above maxVersion.');

  // A session that fixed `ticketKeys` keep alive must not outlive the authority that has let its client in.
  if (next.ca !== present.ca || next.crl !== present.crl) {
    const hash = createHash('sha256').update(next.sessionIdContext ?? '');
    for (const pem of [next.ca ?? [], next.crl ?? []].flat()) hash.update(pem);
    next.sessionIdContext = hash.digest('hex').slice(0, 32);
  }
  return next;
}

function isEmpty(value: unknown): boolean {
  return !value || (value as { length?: number }).length === 0 || (Array.isArray(value) && value.some(isEmpty));
}

/** OpenSSL compares a key only with a certificate of its own kind. */
function checkIdentity({ key = [], cert = [], passphrase, privateKeyEngine }: TlsOptions): void {
  if (privateKeyEngine !== undefined) return;
  const keys = [key].flat().map((one) => {
    const given = typeof one === 'object' && 'pem' in one ? one : { pem: one, passphrase };
    return createPrivateKey({ key: given.pem, passphrase: given.passphrase ?? passphrase });
  });
  for (const pem of [cert].flat()) {
    const certificate = certificateIn('cert', pem);
    if (!keys.some((one) => certificate.checkPrivateKey(one))) throw new TypeError('key is not the key of cert.');
  }
}

function certificateIn(name: string, pem: string | Buffer): X509Certificate {
  try {
    return new X509Certificate(pem);
  } catch (cause) {
    throw new TypeError(`${name} holds no certificate: ${messageOf(cause)}`, { cause });
  }
}
