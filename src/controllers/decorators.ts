import * as is from '../config/checks';
import { locationList } from '../config/settings';
import type { AllowCheck } from '../http/rule';
import { scopeName } from '../tokens/issuer';
import type { TokenLocation } from '../types';
import type { Mark } from './metadata';
import { type CallerDecorator, callerDecorator, type RuleDecorator, ruleDecorator } from './placement';

export interface JwtRequiredOptions {
  /** In place of the app's `locations`. */
  locations?: readonly TokenLocation[];
  /** Ask neither the store nor `TokenInBlocklistLoader`: a logged-out token works until it expires. */
  skipRevocationCheck?: boolean;
}

export interface JwtOptionalOptions {
  /** Treat a bad token as no token. */
  ignoreErrors?: boolean;
}

const requiredOptions = is.shape({ locations: is.optional(locationList), skipRevocationCheck: is.optional(is.flag) });
const optionalOptions = is.shape({ ignoreErrors: is.withDefault(is.flag, false) });

/**
 * Requires a valid access token.
 *
 * @example
 * @JsonController('/widgets')
 * @JwtRequired()
 * class WidgetController {}
 */
export function JwtRequired(...args: [options?: JwtRequiredOptions]): RuleDecorator {
  return ruleDecorator('JwtRequired', args, () => ({ kind: 'JwtRequired', ...requiredOptions(args[0], '') }));
}

/** Requires a token that came straight from a login, for actions such as changing a password. */
export function FreshJwtRequired(...args: []): RuleDecorator {
  return plainRule({ kind: 'FreshJwtRequired' }, args);
}

/** Requires a refresh JWT, from `createRefreshToken`, instead of an access token. */
export function RefreshJwtRequired(...args: []): RuleDecorator {
  return plainRule({ kind: 'RefreshJwtRequired' }, args);
}

/** Requires an access token or an API key. Every route without it refuses keys. */
export function AcceptApiKey(...args: []): RuleDecorator {
  return plainRule({ kind: 'AcceptApiKey' }, args);
}

/** Lets a request with no token through as anonymous, and discards the rules from further out. */
export function JwtOptional(...args: [options?: JwtOptionalOptions]): RuleDecorator {
  return ruleDecorator('JwtOptional', args, () => ({ kind: 'JwtOptional', ...optionalOptions(args[0], '') }));
}

/** Looks at no token, and discards the rules from further out. */
export function Public(...args: []): RuleDecorator {
  return plainRule({ kind: 'Public' }, args);
}

/**
 * Requires any one of these roles. Stack the decorator to require several.
 *
 * @example
 * @Roles('admin', 'editor')
 */
export function Roles(...roles: string[]): RuleDecorator {
  return ruleDecorator('Roles', roles, () => ({ kind: 'Roles', roles: atLeastOne('role', roles, is.text) }));
}

/** Requires all of these scopes, from the `scope` or `scp` claim. */
export function Scopes(...scopes: string[]): RuleDecorator {
  return ruleDecorator('Scopes', scopes, () => ({ kind: 'Scopes', scopes: atLeastOne('scope', scopes, scopeName) }));
}

/**
 * Adds a check of the route's own. Only `true` admits.
 *
 * @example
 * @Allow((token, _user, ctx) => ctx.params.id === token.identity)
 */
export function Allow<U = unknown>(...args: [check: AllowCheck<U>]): RuleDecorator {
  return ruleDecorator('Allow', args, () => {
    if (args.length > 1) throw new TypeError('it takes one check; stack the decorator for more');
    return { kind: 'Allow', check: is.callable<AllowCheck>()(args[0], 'check') };
  });
}

/** Gives what `UserLoader` returned or, with no such loader, the identity. */
export function CurrentUser(...args: []): CallerDecorator {
  return callerDecorator('CurrentUser', args);
}

/** Gives the identity, as a string. */
export function CurrentIdentity(...args: []): CallerDecorator {
  return callerDecorator('CurrentIdentity', args);
}

/** Gives the `Token`. */
export function CurrentToken(...args: []): CallerDecorator {
  return callerDecorator('CurrentToken', args);
}

function plainRule(mark: Mark, args: unknown[]): RuleDecorator {
  return ruleDecorator(mark.kind, args, () => {
    if (args.length > 0) throw new TypeError('it takes no arguments');
    return mark;
  });
}

function atLeastOne(noun: string, values: unknown[], check: is.Check<string>): string[] {
  if (values.length === 0) throw new TypeError(`it needs at least one ${noun}`);
  return is.list(check)(values, `${noun}s`);
}
