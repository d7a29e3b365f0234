name: Test and build

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

# To sign a release, set the repository variable SIGN_SCRIPT to a script that signs the one file that it
# is given, and the secret SIGN_SECRET to whatever that script needs. Pull requests are never signed.
env:
  DOSECRAFT_SIGN: ${{ github.event_name == 'push' && vars.SIGN_SCRIPT || '' }}

jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-24.04, windows-latest, macos-latest]
        task: [test]
        include:
          - { os: ubuntu-24.04, task: oldest }
          - { os: ubuntu-24.04, task: lint }
          - { os: ubuntu-24.04, task: test -m slow }
    runs-on: ${{ matrix.os }}
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          # The oldest packages are tried on the oldest Python, whose patches reach only Linux.
          python-version: ${{ matrix.task == 'oldest' && '3.11' || '3.13' }}
      - run: python packaging/dev.py ${{ matrix.task }}

  build:
    strategy:
      fail-fast: false
      matrix:
        # A Linux build needs at least the glibc that it was made with, so use the oldest runner.
        os: [ubuntu-24.04, windows-latest, macos-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.13"
      - name: Build, sign and write the checksums
        run: python packaging/dev.py bundle
        env:
          SIGN_SECRET: ${{ secrets.SIGN_SECRET }}
      - run: python packaging/dev.py smoke
      - uses: actions/upload-artifact@v4
        with:
          name: portable-${{ runner.os }}
          path: dist/dosecraft-*

  # wixl runs on Linux. It only packs the files that were built and signed on Windows.
  msi:
    needs: build
    runs-on: ubuntu-24.04
    timeout-minutes: 20
    env:
      DOSECRAFT_SIGN: ""
    steps:
      - uses: actions/checkout@v4
      - uses: actions/download-artifact@v4
        with:
          name: portable-Windows
          path: dist
      - run: sudo apt-get update && sudo apt-get install -y wixl
      - run: python3 -m zipfile -e dist/dosecraft-*.zip dist
      - run: python3 packaging/installers.py msi
      - uses: actions/upload-artifact@v4
        with:
          name: unsigned-msi
          path: dist/*.msi

  windows-release:
    needs: [test, msi]
    runs-on: windows-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.13"
      - uses: actions/download-artifact@v4
        with:
          pattern: "{portable-Windows,unsigned-msi}"
          path: dist
          merge-multiple: true
      - run: choco install innosetup --no-progress -y
      - run: python -m zipfile -e (Get-Item dist/*.zip).FullName dist
      - name: Make and sign the set-up program
        run: python packaging/installers.py setup "${env:ProgramFiles(x86)}\Inno Setup 6\ISCC.exe"
        env:
          SIGN_SECRET: ${{ secrets.SIGN_SECRET }}
      - name: Sign the MSI
        run: python packaging/sealing.py (Get-Item dist/*.msi).FullName
        env:
          SIGN_SECRET: ${{ secrets.SIGN_SECRET }}
      - name: Install the MSI silently, try the program, and uninstall it
        run: |
          $msi, $folder = (Get-Item dist/*.msi).FullName, "$env:ProgramFiles\Dosecraft"
          if ((Start-Process msiexec "/i `"$msi`" /qn" -Wait -PassThru).ExitCode) { throw "It did not install." }
          python packaging/dev.py smoke $folder
          if ($LASTEXITCODE) { throw "The installed program failed." }
          if ((Start-Process msiexec "/x `"$msi`" /qn" -Wait -PassThru).ExitCode) { throw "It did not uninstall." }
          if (Test-Path "$folder\Dosecraft.exe") { throw "The program is still there." }
      - uses: actions/upload-artifact@v4
        with:
          name: windows-release
          path: dist/dosecraft-*
