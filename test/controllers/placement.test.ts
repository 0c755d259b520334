import { expect } from 'chai';
import * as rc from 'routing-controllers';
import { Allow, CurrentUser, JwtRequired, Public, Roles } from 'routing-controllers-jwt';
import { controllerWith, createAuth } from '../support/app';
import { createServer } from '../support/framework';

describe('a decorator', () => {
  const onMethod = (decorate, last?) => () => decorate(class Widgets {}.prototype, 'list', last);

  it('is refused where it would do nothing', () => {
    expect(onMethod(JwtRequired(), 0)).to.throw(TypeError, /@JwtRequired on Widgets\.list.*parameter/);
    expect(onMethod(CurrentUser(), {})).to.throw(TypeError, /@CurrentUser on Widgets\.list.*parameter/);
  });

  it('is refused with arguments that it would ignore', () => {
    const yes = () => true;
    for (const second of [yes, undefined]) expect(() => onMethod(Allow(yes, second))()).to.throw(TypeError, '@Allow');
    expect(onMethod(Public({ methods: ['GET'] }))).to.throw(TypeError, /@Public on Widgets\.list/);
    expect(onMethod(CurrentUser({ required: true }), 0)).to.throw(TypeError, /@CurrentUser on Widgets\.list/);
  });

  it('is refused when compiled as a standard decorator', () => {
    expect(() => JwtRequired()(function list() {}, { kind: 'method' })).to.throw('experimentalDecorators');
  });

  it('is refused without its parentheses on a class compiled to a function', () => {
    function Widgets() {}
    expect(() => Roles(Widgets)).to.throw(/Widgets.*parentheses/);
    expect(() => Allow(Widgets, 'list')).to.throw(/Widgets\.list.*parentheses/);
  });

  it('is refused beside one that it contradicts, before any server is built', () => {
    expect(() => controllerWith({ go: [Public(), JwtRequired()] })).to.throw(TypeError, /@Public.*@JwtRequired/);
  });

  it('is refused with an empty role', () => {
    const controllers = [controllerWith({ go: [rc.Authorized('')] })];
    expect(() => createServer(createAuth().auth, { controllers })).to.throw(TypeError, /@Authorized on Routes\.go/);
  });
});
