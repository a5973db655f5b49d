export { declaresOtherThanUtf8, decodeText, decodeXml, type OnMalformed } from './charset-decoding.ts';
export { encodeText } from './charset-encoding.ts';
export { isCharsetLabel, isUtf8Label } from './charset-label.ts';
