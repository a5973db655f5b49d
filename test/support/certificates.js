import { generateKeyPairSync, randomBytes, sign } from 'node:crypto';
import { isIPv4 } from 'node:net';

const hex = (text) => Buffer.from(text, 'hex');

function der(tag, ...parts) {
  const body = Buffer.concat(parts.map((part) => Buffer.from(part)));
  const { length } = body;
  const size = length < 0x80 ? [length] : length < 0x100 ? [0x81, length] : [0x82, length >> 8, length & 0xff];
  return Buffer.concat([Buffer.from([tag, ...size]), body]);
}

const sequence = (...parts) => der(0x30, ...parts);
const time = (ms) => der(0x18, new Date(ms).toISOString().replace(/[-:T]|\.\d+/g, ''));
const nameOf = (name) => sequence(der(0x31, sequence(der(6, hex('550403')), der(0x0c, name))));
const extension = (id, value) => sequence(der(6, hex(id)), der(4, value));
const ECDSA_WITH_SHA256 = sequence(der(6, hex('2a8648ce3d040302')));

function alternativeName(host) {
  if (host === '::1') return der(0x87, hex('1'.padStart(32, '0')));
  return isIPv4(host) ? der(0x87, host.split('.').map(Number)) : der(0x82, host);
}

/** A fresh `key` and `cert` for `hosts`, signed by `issuer`. With no issuer it is an authority that signs itself. */
export function certificate(name, { issuer, hosts } = {}) {
  const { publicKey, privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  const key = privateKey.export({ type: 'pkcs8', format: 'pem' });
  const extensions = [extension('551d13', issuer ? sequence() : sequence(der(1, [0xff])))];
  if (hosts) extensions.push(extension('551d11', sequence(...hosts.map(alternativeName))));
  const content = sequence(
    der(0xa0, der(2, [2])),
    der(2, [1], randomBytes(8)),
    ECDSA_WITH_SHA256,
    nameOf(issuer?.name ?? name),
    sequence(time(Date.now() - 86_400_000), time(Date.now() + 86_400_000)),
    nameOf(name),
    publicKey.export({ type: 'spki', format: 'der' }),
    der(0xa3, sequence(...extensions)),
  );
  const signed = sequence(content, ECDSA_WITH_SHA256, der(3, [0], sign('sha256', content, issuer?.key ?? key)));
  const lines = signed.toString('base64').match(/.{1,64}/g);
  return { name, key, cert: `-----BEGIN CERTIFICATE-----\n${lines.join('\n')}\n-----END CERTIFICATE-----\n` };
}
