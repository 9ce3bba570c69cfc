"""Run exports on emulated Cortex-M boards, beside emlearn: python -m tools.firmware"""
