# A supply for pyvisa-sim, so that visa_supply.py runs with no hardware.
spec: "1.0"
devices:
  supply:
    eom:
      TCPIP INSTR: { q: "\n", r: "\n" }
    dialogues:
      - { q: "*IDN?", r: "Simulated,Supply,0,1.0" }
      - { q: "MEAS:VOLT?", r: "+3.91200E+00" }
    properties:
      current:
        default: 0.0
        getter: { q: "CURR?", r: "{:.3f}" }
        setter: { q: "CURR {:f}" }
        specs: { min: 0, max: 5, type: float }
      output:
        default: 0
        getter: { q: "OUTP?", r: "{:d}" }
        setter: { q: "OUTP {:d}" }
        specs: { valid: [0, 1], type: int }
resources:
  TCPIP::localhost::INSTR:
    device: supply
