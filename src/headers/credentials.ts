const CONNECTION_SCHEMES = /(?:^|,)[ \t]*(?:NTLM|Negotiate|Kerberos)/i;

/** Whether these credentials log in their connection, and not one request alone. That needs HTTP/1.1. */
export function logsInConnection(credentials: string | undefined): boolean {
  return credentials !== undefined && CONNECTION_SCHEMES.test(credentials);
}
