import { parse } from 'bowser';

/** "Chrome on Linux" for a browser's User-Agent. Anything else, such as curl's, stays as it is. */
export function deviceName(userAgent: string | undefined): string {
  if (!userAgent) return 'Unknown device';
  const { browser, os } = parse(userAgent);
  return browser.name && os.name ? `${browser.name} on ${os.name}` : userAgent;
}
